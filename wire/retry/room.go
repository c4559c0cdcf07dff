package retry

import (
	"sync/atomic"

	"github.com/leasecache/leasecache/wire"
)

// ErrNoRoom is the outcome of a read whose value was left out of a [Room].
var ErrNoRoom error = wire.ErrTooLarge.Errorf("the batch's answer is full: get this key alone")

// Room counts the bytes of values that the answer to a batch can still take. It
// is safe for concurrent use, and a nil Room takes everything.
type Room struct {
	left atomic.Int64
	// full is set once a value has been turned away.
	full atomic.Bool
}

// NewRoom returns a Room for size bytes.
func NewRoom(size int) *Room {
	r := new(Room)
	r.left.Store(int64(size))
	return r
}

// Take sets size bytes aside, if there are as many. A negative size gives them back.
func (r *Room) Take(size int) bool {
	for r != nil {
		left := r.left.Load()
		if int64(size) > left {
			r.full.Store(true)
			return false
		}
		if r.left.CompareAndSwap(left, left-int64(size)) {
			break
		}
	}
	return true
}

// Keep returns out if its value fits, and else ErrNoRoom. taken is what has been
// set aside for it.
func (r *Room) Keep(out wire.Outcome, taken int) wire.Outcome {
	if r.Take(len(out.Reply.Value) - taken) {
		return out
	}
	r.Take(-taken)
	return wire.Outcome{Err: ErrNoRoom}
}

func (r *Room) isFull() bool { return r != nil && r.full.Load() }
