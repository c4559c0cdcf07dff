package zmq

import (
	"errors"
	"fmt"
	"net"
	"os"
	"sync/atomic"
	"time"
)

// The read buffer doubles whenever a read fills it, and goes back to its
// smallest once that would have been enough for shrinkAfter.
const (
	minReadBuffer = 1 << 10
	maxReadBuffer = 64 << 10
	shrinkAfter   = time.Second
)

var errSilent = errors.New("zmq: the remote end is silent")

// input buffers the reading side of a connection and watches it for silence.
// Only interrupt may be called from another goroutine than the reading one.
type input struct {
	nc         net.Conn
	silence    time.Duration       // no limit unless positive
	beforeRead func(now time.Time) // called when the buffered bytes have run out

	buf      []byte
	unread   []byte    // the part of buf that has not been consumed
	filled   bool      // the last read used all of buf
	shrinkAt time.Time // zero while buf is at its smallest
	deadline time.Time // the read deadline set on nc

	interrupted atomic.Bool
}

// interrupt makes the current read, and all later ones, fail with ErrClosed.
func (in *input) interrupt() {
	in.interrupted.Store(true)
	_ = in.nc.SetReadDeadline(time.Unix(1, 0)) // fails only if nc is closed, which interrupts too
}

// readFull consumes exactly len(p) bytes into p.
func (in *input) readFull(p []byte) error {
	for {
		n := copy(p, in.unread)
		p, in.unread = p[n:], in.unread[n:]
		if len(p) == 0 {
			return nil
		}
		if len(p) < maxReadBuffer {
			if err := in.fill(); err != nil {
				return err
			}
			continue
		}
		n, err := in.read(p)
		if err != nil {
			return err
		}
		p = p[n:]
	}
}

// fill adds at least one byte to unread, which holds less than a header.
func (in *input) fill() error {
	if in.buf == nil || in.filled && len(in.buf) < maxReadBuffer {
		in.resize(max(minReadBuffer, 2*len(in.buf)))
	}
	in.unread = in.buf[:copy(in.buf, in.unread)]
	n, err := in.read(nil)
	in.unread = in.buf[:len(in.unread)+n]
	in.filled = len(in.unread) == len(in.buf)
	return err
}

func (in *input) resize(size int) {
	in.buf = make([]byte, size)
	in.unread = in.buf[:copy(in.buf, in.unread)]
	in.shrinkAt = time.Time{}
	if size > minReadBuffer {
		in.shrinkAt = time.Now().Add(shrinkAfter)
	}
}

// read waits for bytes and puts them in p or, if p is nil, after unread.
//
// Moving a deadline costs too much to do for each read. So it is left to expire
// early, and only then is it worked out whether anything is really due.
func (in *input) read(p []byte) (int, error) {
	now := time.Now()
	in.beforeRead(now)
	var silentAt time.Time
	if in.silence > 0 {
		silentAt = now.Add(in.silence)
	}
	for {
		if due(in.shrinkAt, now) {
			in.resize(minReadBuffer)
		}
		if err := in.wakeBy(earlier(silentAt, in.shrinkAt), now); err != nil {
			return 0, err
		}
		into := p
		if into == nil {
			into = in.buf[len(in.unread):]
		}
		n, err := in.nc.Read(into)
		if n > minReadBuffer && !in.shrinkAt.IsZero() {
			in.shrinkAt = now.Add(shrinkAfter)
		}
		if n > 0 {
			return n, nil // an error that came with the bytes will come again
		}
		if err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
			return 0, err
		}
		if now = time.Now(); due(silentAt, now) {
			return 0, fmt.Errorf("%w: nothing from %s for %v", errSilent, in.nc.RemoteAddr(), in.silence)
		}
	}
}

// wakeBy sees to it that the next read returns no later than t, if t is set.
func (in *input) wakeBy(t, now time.Time) error {
	if due(in.deadline, now) || !earlier(in.deadline, t).Equal(in.deadline) {
		in.deadline = t
		if err := in.nc.SetReadDeadline(t); err != nil {
			return err
		}
	}
	// Checked last, because the deadline above may have replaced interrupt's.
	if in.interrupted.Load() {
		return ErrClosed
	}
	return nil
}

// due reports whether t has come. The zero time means never.
func due(t, now time.Time) bool { return !t.IsZero() && !now.Before(t) }

// earlier returns the earlier of two times. The zero time means never.
func earlier(a, b time.Time) time.Time {
	if a.IsZero() || due(b, a) {
		return b
	}
	return a
}
