package retry

import (
	"context"
	"sync"
	"time"

	"github.com/leasecache/leasecache/wire"
)

// maxReadsAlone is how many of the reads that a batch left undone are in flight at
// once. Their sizes are unknown, so each is taken for a value of the largest size.
const maxReadsAlone = 4

// DoMany is like Do for the requests at the given positions, and puts each one's
// outcome at its position. They travel together, a page at a time, within one timeout.
func (c *Caller) DoMany(ctx context.Context, limits Limits, links Links, requests []wire.Request, positions []int, outcomes []wire.Outcome) {
	c.DoManyWithin(ctx, nil, limits, links, requests, positions, outcomes)
}

// DoManyWithin is DoMany for a caller that keeps only the values that fit room.
// Once one has not, it gives up on the reads that a batch left undone.
func (c *Caller) DoManyWithin(
	ctx context.Context, room *Room, limits Limits, links Links, requests []wire.Request, positions []int, outcomes []wire.Outcome,
) {
	began, timeout := time.Now(), limits.Timeout
	do := func(req wire.Request) (out wire.Outcome) {
		left := limits
		left.Timeout = timeout - time.Since(began)
		if req.Op != wire.OpBatch {
			left.First = ""
		}
		out.Reply, out.Err = c.Do(ctx, left, links, req)
		return room.Keep(out, 0)
	}
	for page := range wire.Pages(requests, positions) {
		if len(page) == 1 {
			outcomes[page[0]] = do(requests[page[0]])
			continue
		}
		batch := wire.Request{Op: wire.OpBatch, Batch: make([]wire.Request, len(page))}
		for i, at := range page {
			batch.Batch[i] = requests[at]
		}
		whole := do(batch)
		if whole.Err == nil && whole.Reply.Type != wire.ReplyError && len(whole.Reply.Batch) != len(page) {
			whole = wire.Outcome{Err: misfit(&batch, &whole.Reply)}
		}
		var alone sync.WaitGroup
		reads := make(chan int, len(page))
		for i, at := range page {
			switch replies := whole.Reply.Batch; {
			case len(replies) != len(page):
				outcomes[at] = whole
			case isFinal(&replies[i]):
				outcomes[at] = room.Keep(wire.Outcome{Reply: replies[i]}, 0)
			case requests[at].Op == wire.OpGet:
				reads <- at
			default:
				alone.Go(func() { outcomes[at] = do(requests[at]) })
			}
		}
		close(reads)
		for range min(len(reads), maxReadsAlone) {
			alone.Go(func() {
				for at := range reads {
					if room.isFull() {
						outcomes[at].Err = ErrNoRoom
					} else {
						outcomes[at] = do(requests[at])
					}
				}
			})
		}
		alone.Wait()
	}
}

// misfit is the error for a reply that cannot be shared out among a batch's requests.
func misfit(batch *wire.Request, reply *wire.Reply) error {
	err := wire.ErrBadRequest.Errorf("a batch of %d requests was answered with a reply of type %q that has %d results",
		len(batch.Batch), byte(reply.Type), len(reply.Batch))
	if batch.Writes() {
		return wire.Unconfirmed(err)
	}
	return err
}
