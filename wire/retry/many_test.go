package retry

import (
	"errors"
	"slices"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/leasecache/leasecache/wire"
)

// reply makes every link answer, before Send returns.
func (r *rig) reply(to func(wire.Request) wire.Reply) {
	for _, l := range []*fakeLink{r.a, r.b, r.c} {
		l.onSend = func(req wire.Request) error {
			reply := to(req)
			reply.ID = req.ID
			r.Deliver(reply)
			return nil
		}
	}
}

func (r *rig) sent() []wire.Request {
	return slices.Concat(r.a.requests(), r.b.requests(), r.c.requests())
}

func (r *rig) doMany(t *testing.T, timeout time.Duration, requests []wire.Request) []wire.Outcome {
	positions, outcomes := make([]int, len(requests)), make([]wire.Outcome, len(requests))
	for i := range positions {
		positions[i] = i
	}
	r.DoMany(t.Context(), Limits{Timeout: timeout}, r.links, requests, positions, outcomes)
	return outcomes
}

// echoKeys answers each request, in a batch or alone, with its key.
func echoKeys(req wire.Request) wire.Reply {
	if req.Op != wire.OpBatch {
		return value(req.Key)
	}
	reply := wire.Reply{Type: wire.ReplyBatch}
	for _, item := range req.Batch {
		reply.Batch = append(reply.Batch, value(item.Key))
	}
	return reply
}

func keys(n int) (all []string) {
	for i := range n {
		all = append(all, strconv.Itoa(i))
	}
	return all
}

func TestManyRequestsTravelAPageAtATime(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		r.reply(echoKeys)
		for i, out := range r.doMany(t, time.Minute, wire.Gets(keys(2*wire.MaxBatch+1), nil)) {
			require.Equal(t, wire.Outcome{Reply: value(strconv.Itoa(i))}, out)
		}
		sent := r.sent()
		require.Len(t, sent, 3)
		assert.Len(t, sent[1].Batch, wire.MaxBatch)
		assert.Equal(t, wire.OpGet, sent[2].Op, "one request needs no batch")
	})
}

func TestOnlyTheGivenPositionsAreSentAndFilledIn(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		r.reply(echoKeys)
		outcomes := []wire.Outcome{{}, {Err: errRefused}, {}}
		r.DoMany(t.Context(), Limits{Timeout: time.Minute}, r.links, wire.Gets(keys(3), nil), []int{0, 2}, outcomes)
		assert.Equal(t, []wire.Outcome{{Reply: value("0")}, {Err: errRefused}, {Reply: value("2")}}, outcomes)
	})
}

func TestOnlyWhatABatchLeftUndoneIsAskedForAgain(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		doubt := wire.ErrorReply(wire.Unconfirmed(wire.ErrClosed))
		r.reply(func(req wire.Request) wire.Reply {
			if req.Op != wire.OpBatch {
				return value("alone " + req.Key)
			}
			return wire.Reply{Type: wire.ReplyBatch, Batch: []wire.Reply{done(), redirect(""), doubt, refusal(wire.ErrOverloaded)}}
		})
		assert.Equal(t, []wire.Outcome{{Reply: done()}, {Reply: value("alone 1")}, {Reply: doubt}, {Reply: value("alone 3")}},
			r.doMany(t, time.Minute, wire.Deletes(keys(4), nil)))
		assert.Len(t, r.sent(), 3)
	})
}

func TestRefusalOfAWholeBatchIsEachRequestsOutcome(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		r.reply(func(wire.Request) wire.Reply { return refusal(wire.ErrUnauthorized) })
		for _, err := range wire.Errors(r.doMany(t, time.Minute, wire.Deletes(keys(2), nil))) {
			assert.ErrorIs(t, err, wire.ErrUnauthorized)
		}
	})
}

func TestReplyThatDoesNotFitItsBatchIsAnErrorForEachRequest(t *testing.T) {
	for _, reply := range []wire.Reply{value("v"), done(), {Type: wire.ReplyBatch, Batch: []wire.Reply{done()}}} {
		withRig(t, func(t *testing.T, r *rig) {
			r.reply(func(wire.Request) wire.Reply { return reply })
			for _, got := range wire.Results(r.doMany(t, time.Minute, wire.Gets(keys(2), nil))) {
				assert.ErrorIs(t, got.Err, wire.ErrBadRequest)
			}
			for _, err := range wire.Errors(r.doMany(t, time.Minute, wire.Deletes(keys(2), nil))) {
				assert.ErrorIs(t, err, wire.ErrUnconfirmed)
			}
		})
	}
}

func TestPagesShareOneTimeoutAndOnlyThoseSentAreUnconfirmed(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		began := time.Now()
		errs := wire.Errors(r.doMany(t, time.Second, wire.Deletes(keys(wire.MaxBatch+2), nil)))
		assert.Equal(t, time.Second, time.Since(began))
		assert.Len(t, r.sent(), 1)
		assert.ErrorIs(t, errs[0], wire.ErrUnconfirmed)
		assert.ErrorIs(t, errs[wire.MaxBatch], wire.ErrTimeout)
		assert.NotErrorIs(t, errs[wire.MaxBatch], wire.ErrUnconfirmed)
	})
}

// leaveOut answers a batch with SEEOTHER for each request, and leaves the rest to alone.
func leaveOut(alone func(wire.Request) wire.Reply) func(wire.Request) wire.Reply {
	return func(req wire.Request) wire.Reply {
		if req.Op != wire.OpBatch {
			return alone(req)
		}
		return wire.Reply{Type: wire.ReplyBatch, Batch: slices.Repeat([]wire.Reply{redirect("")}, len(req.Batch))}
	}
}

func TestOnlyAFewReadsThatDidNotFitAreInFlightAtOnce(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		release, outcomes := make(chan struct{}), make(chan []wire.Outcome)
		r.reply(leaveOut(func(req wire.Request) wire.Reply {
			<-release
			return value(req.Key)
		}))
		go func() { outcomes <- r.doMany(t, time.Minute, wire.Gets(keys(100), nil)) }()
		synctest.Wait()
		assert.Equal(t, 1+maxReadsAlone, len(r.sent()))
		close(release)
		for i, out := range <-outcomes {
			require.Equal(t, wire.Outcome{Reply: value(strconv.Itoa(i))}, out)
		}
	})
}

func TestReadsAreNotAskedForAgainOnceTheRoomIsFull(t *testing.T) {
	withRig(t, func(t *testing.T, r *rig) {
		r.reply(leaveOut(func(wire.Request) wire.Reply { return value("four") }))
		positions, outcomes := make([]int, 100), make([]wire.Outcome, 100)
		for i := range positions {
			positions[i] = i
		}
		r.DoManyWithin(t.Context(), NewRoom(10), Limits{Timeout: time.Minute}, r.links, wire.Gets(keys(100), nil), positions, outcomes)
		kept := slices.DeleteFunc(outcomes, func(out wire.Outcome) bool { return errors.Is(out.Err, ErrNoRoom) })
		assert.Equal(t, []wire.Outcome{{Reply: value("four")}, {Reply: value("four")}}, kept)
		assert.LessOrEqual(t, len(r.sent()), 1+len(kept)+maxReadsAlone)
	})
}
