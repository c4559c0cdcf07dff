package wire

import (
	"math"
	"time"
)

// Op is what a Request asks for.
type Op byte

// The requests that a client can make.
const (
	OpGet      Op = '?'
	OpDiscover Op = '*'
	OpAuth     Op = '@'
)

// MaxID is the length of the longest request id.
const MaxID = 255

// Request is a message from a client to a peer.
type Request struct {
	// ID is the client's own, and is echoed in each reply.
	ID []byte
	Op Op
	// Deadline is by the sender's clock, so peers do not act on it.
	Deadline Millis
	// Key and Read belong to OpGet.
	Key  string
	Read Read
	// Token belongs to OpAuth.
	Token string
}

// Read narrows what a read accepts.
type Read struct {
	// After asks for an entry that expires later than min(After, now).
	After Millis
	// Peek asks for the copy that is held, and starts nothing.
	Peek bool
}

// A ReadOption changes how one read is answered.
type ReadOption struct{ apply func(Read) Read }

// Fresh makes a read wait for the refresh of a stale entry, and fail if that fails.
func Fresh() ReadOption {
	return ReadOption{func(r Read) Read { r.After = math.MaxInt64; return r }}
}

// ExpiringAfter makes a read take a stale copy only if that expired after t.
func ExpiringAfter(t time.Time) ReadOption {
	return ReadOption{func(r Read) Read { r.After = Millis(t.UnixMilli()); return r }}
}

// Peek makes a read return the copy that one peer holds, and never fetch.
func Peek() ReadOption {
	return ReadOption{func(r Read) Read { r.Peek = true; return r }}
}

// NewRead applies options to the default read.
func NewRead(opts []ReadOption) Read {
	var r Read
	for _, o := range opts {
		if o.apply != nil {
			r = o.apply(r)
		}
	}
	return r
}

func (r *Request) fields(c *codec) {
	c.bytes("id", &r.ID)
	if len(r.ID) > MaxID {
		c.check(ErrTooLarge.Errorf("the id has %d bytes, and the limit is %d", len(r.ID), MaxID))
	}
	symbol(c, "type", &r.Op)
	switch r.Op {
	case OpGet:
		number(c, "deadline", &r.Deadline)
		c.key(&r.Key)
		if c.optional = true; c.reading || r.Read != (Read{}) {
			number(c, "after", &r.Read.After)
			c.flag("peek", &r.Read.Peek)
		}
	case OpDiscover:
		c.optional = true
		number(c, "deadline", &r.Deadline)
	case OpAuth:
		text(c, "token", &r.Token)
	default:
		c.fail("request type %q is unknown", byte(r.Op))
	}
}

// Request returns the frames of r.
func (e *Encoder) Request(r *Request) [][]byte {
	c := e.reset()
	r.fields(c)
	return c.frames
}

// DecodeRequest reads a request. Its ID refers to frames, and is set even when
// there is an error, so that the client can be told.
func DecodeRequest(frames [][]byte) (Request, error) {
	c := codec{reading: true, frames: frames}
	var r Request
	r.fields(&c)
	return r, c.err
}
