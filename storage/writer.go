package storage

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/leasecache/leasecache/wire"
)

// writeDelay is how long a write that nobody waits for gathers company.
const writeDelay = 50 * time.Millisecond

// writer takes changes without waiting, and commits them from its own goroutine.
// While one lot is being committed, the next collects.
type writer struct {
	disk       *disk
	space      *space
	maxPending int64
	callbacks  *callbacks
	log        zerolog.Logger

	due     *time.Timer   // runs from the first change to next
	urgent  chan struct{} // asks for a commit now
	stopped chan struct{}
	noRoom  atomic.Bool // whether waitRoom has to look; set under mu

	mu   sync.Mutex
	next *changes // nil once the goroutine has stopped
	// committing is nil between commits. A lot that failed stays here for good, as
	// later ones stay in next, so that no read falls through to an older record.
	committing *changes
	failure    error
	stopping   bool
}

func startWriter(d *disk, sp *space, maxPending int64, c *callbacks, log zerolog.Logger) *writer {
	w := &writer{
		disk:       d,
		space:      sp,
		maxPending: maxPending,
		callbacks:  c,
		log:        log,
		due:        time.NewTimer(writeDelay),
		urgent:     make(chan struct{}, 1),
		stopped:    make(chan struct{}),
		next:       newChanges(),
	}
	w.due.Stop()
	go w.run()
	return w
}

// put deletes key if r is nil. It must not follow stop.
func (w *writer) put(key string, r, replaced *wire.Record) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.schedule()
	w.next.put(key, r, replaced)
	w.grew()
}

// note deletes diskKey if body is nil. It must not follow stop.
func (w *writer) note(diskKey, body []byte) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.schedule()
	w.next.note(string(diskKey), body)
	w.grew()
}

// setCeiling must not follow stop.
func (w *writer) setCeiling(t wire.Term) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.schedule()
	w.next.ceiling = t
}

// setMeta returns when v is durable.
func (w *writer) setMeta(name string, v []byte) error {
	return w.commitNow(context.Background(), func(c *changes) { c.note(string(metaKey(name)), v) })
}

// commitNow returns when all changes so far, and those that add makes, are
// durable. Unlike sync, it does not queue behind anybody's callback.
func (w *writer) commitNow(ctx context.Context, add func(*changes)) error {
	w.mu.Lock()
	c, err := w.next, w.refusal()
	if err != nil {
		w.mu.Unlock()
		return err
	}
	add(c)
	w.hurry()
	w.mu.Unlock()
	select {
	case <-c.ended:
		return c.err
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (w *writer) sync(done func(error)) {
	w.mu.Lock()
	defer w.mu.Unlock()
	switch {
	case w.next == nil || w.failure != nil:
		w.callbacks.add(w.refusal(), done)
	case w.stopping:
		// It is refused, but not ahead of the answers to earlier calls.
		w.next.syncs = append(w.next.syncs, func(error) { done(errClosed) })
	default:
		w.next.syncs = append(w.next.syncs, done)
		w.hurry()
	}
}

// pending reports whether key has a change that may not have reached the disk,
// and returns its record, or nil for a deletion.
func (w *writer) pending(key string) (*wire.Record, bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, c := range [...]*changes{w.next, w.committing} {
		if c == nil {
			continue
		}
		if r, ok := c.records[key]; ok {
			return r, true
		}
	}
	return nil, false
}

func (w *writer) waitRoom(ctx context.Context) error {
	for w.noRoom.Load() {
		w.mu.Lock()
		oldest, err, full := w.committing, w.refusal(), w.noRoom.Load()
		if oldest == nil {
			oldest = w.next
		}
		w.mu.Unlock()
		if err != nil || !full {
			return err
		}
		select {
		case <-oldest.ended:
		case <-ctx.Done():
			return fmt.Errorf("waiting for the disk to catch up: %w", ctx.Err())
		}
	}
	return nil
}

// stop has the goroutine commit what is left, and end.
func (w *writer) stop() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.stopping = true
	w.hurry()
}

// wait follows stop. It returns nil if every change became durable.
func (w *writer) wait() error {
	<-w.stopped
	return w.failure
}

func (w *writer) run() {
	defer close(w.stopped)
	for last := false; !last; {
		select {
		case <-w.due.C:
		case <-w.urgent:
		}
		var c *changes
		if c, last = w.begin(); c != nil {
			var err error
			if !c.empty() {
				err = w.disk.commit(c)
				w.space.committed(err)
			}
			w.end(c, err)
		}
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.failure == nil { // or else end has answered them
		w.answer(w.next, errClosed)
	}
	w.next, w.committing = nil, nil
}

// begin takes the changes to commit, if the disk is still sound, and reports
// whether they are the last.
func (w *writer) begin() (c *changes, last bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.due.Stop()
	select {
	case <-w.urgent:
	default:
	}
	if w.failure != nil {
		return nil, w.stopping
	}
	w.committing, w.next = w.next, newChanges()
	return w.committing, w.stopping
}

func (w *writer) end(c *changes, err error) {
	if err != nil {
		err = fmt.Errorf("cannot write to the data directory (%w): free space or repair the disk, then restart the peer", err)
		w.log.Error().Err(err).Msg("nothing more will be stored")
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.failure = err
	if err == nil {
		w.committing = nil
	}
	w.measure()
	w.answer(c, err)
	if err != nil {
		w.answer(w.next, err)
	}
}

// The methods below need mu.

// answer gives the outcome to all who wait for c.
func (w *writer) answer(c *changes, err error) {
	c.err = err
	close(c.ended)
	w.callbacks.add(err, c.syncs...)
}

// schedule comes before a change to next, and sees that it will be committed.
func (w *writer) schedule() {
	if w.next.empty() {
		w.due.Reset(writeDelay)
	}
}

// grew follows a change to next that takes memory.
func (w *writer) grew() {
	// Start early, so that there is room to go on while the commit runs.
	if w.next.bytes > w.maxPending/4 {
		w.hurry()
	}
	w.measure()
}

func (w *writer) hurry() {
	select {
	case w.urgent <- struct{}{}:
	default:
	}
}

func (w *writer) measure() {
	bytes := w.next.bytes
	if w.committing != nil {
		bytes += w.committing.bytes
	}
	w.noRoom.Store(bytes > w.maxPending || w.failure != nil)
}

// refusal returns the reason why no more changes can become durable, if any.
func (w *writer) refusal() error {
	if w.failure == nil && w.stopping {
		return errClosed
	}
	return w.failure
}
