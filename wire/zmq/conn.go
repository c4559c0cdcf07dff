package zmq

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"time"

	"github.com/go-zeromq/zmq4"
)

// linger is how long a closing connection has to deliver what is queued.
const linger = 250 * time.Millisecond

var (
	// ErrFull means that a connection's queue already holds MaxQueue bytes.
	ErrFull = errors.New("zmq: the send queue is full")

	// ErrClosed means that a connection is closed, or closing.
	ErrClosed = errors.New("zmq: the connection is closed")

	errNoFrames = errors.New("zmq: a message needs at least one frame")
)

// Handler receives what arrives on one connection.
type Handler interface {
	// Message is called for each message, which has at least one frame, on the
	// connection's one reading goroutine. It may block: nothing more is read
	// meanwhile, but sending goes on. The Handler owns frames. They may share an
	// allocation, so one that is kept can keep the whole message in memory.
	Message(frames [][]byte)

	// Closed is called once, after the last Message. The error is ErrClosed if
	// this end closed the connection, and otherwise says what ended it.
	Closed(err error)
}

// Refuser is a Handler that can answer a message which is over MaxMessage or
// MaxFrames. Such a message is then read past, and does not end the connection.
type Refuser interface {
	// TooLarge is called in place of Message, with the frames that fit, which
	// are at least one.
	TooLarge(frames [][]byte)
}

// Conn is one connection of a Router or a Dealer. It is safe for concurrent use.
//
// If the remote end is a REQ socket, Conn takes the empty delimiter frame off
// each request and puts it on each reply. Other frames are passed untouched.
type Conn struct {
	nc        net.Conn
	opts      Options
	delimited bool
	in        input
	queue     queue

	// These belong to the reading goroutine.
	delivered bool      // a message has been delivered since the last read
	lastPong  time.Time // zero until the remote end has sent a PING

	closing sync.Once
	cause   error       // set by closing
	cutOff  *time.Timer // set by closing; closes nc after linger
}

func newConn(nc net.Conn, remote zmq4.SocketType, opts Options, batches *batchPool) *Conn {
	c := &Conn{nc: nc, opts: opts, delimited: remote == zmq4.Req}
	c.in = input{nc: nc, silence: opts.Silence, beforeRead: c.beforeRead}
	c.queue = queue{
		out:     &output{nc: nc, timeout: opts.Timeout, writeNow: nonblockingWriter(nc)},
		limit:   opts.MaxQueue,
		batches: batches,
		fail:    c.closeWith,
	}
	return c
}

// Send queues a message of one or more frames. It never blocks. It returns
// ErrFull if the queue already holds MaxQueue bytes (below that it accepts a
// message of any size), and ErrClosed once the connection is closing.
//
// The frames slice and every frame under 32 KiB are copied before Send returns,
// and may be reused. A frame of 32 KiB or more is kept by reference and must
// never be modified afterwards.
func (c *Conn) Send(frames [][]byte) error {
	_, err := c.send(frames)
	return err
}

// SendWait is like Send, but waits for room in a full queue until ctx is done.
func (c *Conn) SendWait(ctx context.Context, frames [][]byte) error {
	for {
		room, err := c.send(frames)
		if room == nil {
			return err
		}
		select {
		case <-room:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// Close stops the delivery of messages and refuses further sends. It does not
// block: what is queued is still written, for up to 250 ms.
func (c *Conn) Close() { c.closeWith(ErrClosed) }

// RemoteAddr returns the address of the remote end.
func (c *Conn) RemoteAddr() net.Addr { return c.nc.RemoteAddr() }

func (c *Conn) send(frames [][]byte) (room <-chan struct{}, err error) {
	if len(frames) == 0 {
		return nil, errNoFrames
	}
	return c.queue.push(0, c.delimited, frames)
}

// sendCommand drops the command if the queue is full. Commands are only signs of
// life, and the queued bytes serve as well.
func (c *Conn) sendCommand(body []byte) {
	_, _ = c.queue.push(flagCommand, false, [][]byte{body})
}

func (c *Conn) closeWith(cause error) {
	c.closing.Do(func() {
		c.cause = cause
		c.cutOff = time.AfterFunc(linger, func() { _ = c.nc.Close() })
		c.queue.close()
		c.in.interrupt()
	})
}

// run reads for the Handler that start returns, until the connection ends or
// ctx is done. When it returns, nc is closed and the writer has finished.
func (c *Conn) run(ctx context.Context, start func(*Conn) Handler) {
	defer context.AfterFunc(ctx, c.Close)()
	handler := start(c)
	c.closeWith(c.deliver(handler))
	handler.Closed(c.cause)

	c.queue.wait()
	if errors.Is(c.cause, ErrClosed) {
		c.awaitHangUp()
	}
	c.cutOff.Stop()
	_ = c.nc.Close()
}

func (c *Conn) deliver(handler Handler) error {
	d := decoder{in: &c.in, maxMessage: c.opts.MaxMessage, maxFrames: c.opts.MaxFrames, onCommand: c.onCommand}
	if c.delimited {
		d.maxFrames++
	}
	refuser, refuses := handler.(Refuser)
	for {
		frames, err := d.next()
		tooLarge := err != nil && refuses && len(frames) > 0
		if tooLarge {
			err = d.skip()
		}
		if err != nil {
			return err
		}
		if c.in.interrupted.Load() {
			return ErrClosed
		}
		if c.delimited {
			if len(frames) < 2 || len(frames[0]) != 0 {
				return fmt.Errorf("%w: a REQ message must be an empty frame and then a request", errProtocol)
			}
			frames = frames[1:]
		}
		if !c.delivered {
			c.delivered = true
			c.queue.arrived(len(c.in.unread) > 0)
		}
		if tooLarge {
			refuser.TooLarge(frames)
		} else {
			handler.Message(frames)
		}
	}
}

func (c *Conn) onCommand(body []byte) {
	if pong := pongFor(body); pong != nil {
		c.lastPong = time.Now()
		c.sendCommand(pong)
	}
}

func (c *Conn) beforeRead(now time.Time) {
	c.delivered = false
	c.queue.release()

	// On a slow link the next PING may be stuck behind a long message. Without a
	// sign of life the sender would hang up, and never get that message through.
	if !c.lastPong.IsZero() && now.Sub(c.lastPong) > c.opts.Heartbeat {
		c.lastPong = now
		c.sendCommand([]byte(pongName))
	}
}

// awaitHangUp ends our half of the stream and discards the other until it ends
// too, or cutOff fires. Closing a socket with unread input resets the connection,
// which can destroy the last messages on their way out.
func (c *Conn) awaitHangUp() {
	half, ok := c.nc.(interface{ CloseWrite() error })
	if ok && half.CloseWrite() == nil && c.nc.SetReadDeadline(time.Time{}) == nil {
		_, _ = io.Copy(io.Discard, c.nc)
	}
}
