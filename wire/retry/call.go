package retry

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/leasecache/leasecache/wire"
)

const (
	// idSize is the length of a request id.
	idSize = 8
	// pausing stands for the URL in a step that asks no peer.
	pausing = ""
)

// call is the state of one request. Calls are reused, so that a hit allocates
// nothing. Apart from mail, only the request's own goroutine writes to one.
type call struct {
	plan    Plan
	req     wire.Request
	idBytes [idSize]byte
	routed  routed
	hedge   hedge
	// now is the latest reading of the clock.
	now time.Duration

	// id and url name the current step, and are fixed while it is in the table.
	id  uint64
	url string
	// unsent is why the step's request did not leave.
	unsent error
	// mail is guarded by the table while the call is in it.
	mail mail

	// wake says that mail or the clock is worth a look. It can be a false alarm.
	wake  chan struct{}
	timer *time.Timer
	// armed is set until timer has fired, which it does at due.
	armed atomic.Bool
	due   time.Duration
}

// mail is what has happened to a step.
type mail struct {
	keptAlive bool
	ended     bool
	// A step ends with a reply, a failure, or neither if it was only cut short.
	replied bool
	reply   wire.Reply
	failure error
}

// final reports whether the step has ended in a reply that ends the request.
func (m *mail) final() bool { return m.replied && isFinal(&m.reply) }

func newCall() *call { return &call{wake: make(chan struct{}, 1)} }

// reset lets go of what the last request referred to.
func (k *call) reset() {
	k.plan, k.req, k.mail, k.routed, k.hedge = Plan{}, wire.Request{}, mail{}, routed{}, hedge{}
}

func (k *call) signal() {
	select {
	case k.wake <- struct{}{}:
	default:
	}
}

// sleep waits for a signal, which comes at until if not before. It returns false
// if ctx ends first.
func (k *call) sleep(ctx context.Context, until time.Duration) bool {
	k.arm(until)
	done := ctx.Done()
	if done == nil {
		<-k.wake
		return true
	}
	select {
	case <-k.wake:
		return true
	case <-done:
		return false
	}
}

// arm makes sure that the timer fires by until. Setting a timer can cost a
// system call to wake the poller, so one that an earlier request left running is
// used as it is: a run of hits sets it twice a second, not once each.
func (k *call) arm(until time.Duration) {
	if k.armed.Load() && k.due <= until {
		return
	}
	k.armed.Store(true)
	k.due = until
	if k.timer != nil {
		k.timer.Reset(until - k.now)
		return
	}
	k.timer = time.AfterFunc(until-k.now, func() {
		k.armed.Store(false)
		k.signal()
	})
}
