package wire

import (
	"cmp"
	"math"
	"slices"
	"strings"
	"time"
)

// Consistency is how many of a key's replicas must take part in a request. It
// is both a ReadOption and a WriteOption. The zero value is the default: One for
// a read, and Quorum for a write.
type Consistency uint8

// The numbers are sent, so they never change.
const (
	One Consistency = 1 + iota
	Quorum
	All
)

func consistencyNames() []string { return []string{One: "one", Quorum: "quorum", All: "all"} }

// ParseConsistency reads "one", "quorum" or "all", in any case.
func ParseConsistency(text string) (Consistency, error) {
	if i := slices.Index(consistencyNames(), strings.ToLower(text)); i > 0 {
		return Consistency(i), nil
	}
	return 0, ErrBadRequest.Errorf("consistency %q is unknown: use one, quorum or all", text)
}

func (c Consistency) String() string {
	if c == 0 || c > All {
		return "default"
	}
	return consistencyNames()[c]
}

func (c Consistency) check() error {
	if c > All {
		return ErrBadRequest.Errorf("consistency %d is unknown: use one (1), quorum (2) or all (3)", uint8(c))
	}
	return nil
}

func (c Consistency) forRead(r Read) Read    { r.Consistency = c; return r }
func (c Consistency) forWrite(w Write) Write { w.Consistency = c; return w }

// Read narrows what a read accepts.
type Read struct {
	// After asks for an entry that expires later than min(After, now).
	After Millis
	// Peek asks for the copy that is held, and starts nothing.
	Peek        bool
	Consistency Consistency
}

// Local reports whether one replica's copy can answer the read.
func (r Read) Local() bool { return r.Consistency <= One }

func (r Read) check() error {
	if err := r.Consistency.check(); err != nil || !r.Peek || r.Local() {
		return err
	}
	return ErrBadRequest.Errorf("a peek reads one peer's copy, and cannot have consistency %v", r.Consistency)
}

// A ReadOption changes how one read is answered.
type ReadOption interface{ forRead(Read) Read }

type readOption func(Read) Read

func (o readOption) forRead(r Read) Read { return o(r) }

// Fresh makes a read wait for the refresh of a stale entry, and fail if that fails.
func Fresh() ReadOption {
	return readOption(func(r Read) Read { r.After = math.MaxInt64; return r })
}

// ExpiringAfter makes a read take a stale copy only if that expired after t.
func ExpiringAfter(t time.Time) ReadOption {
	return readOption(func(r Read) Read { r.After = Millis(t.UnixMilli()); return r })
}

// Peek makes a read return the copy that one peer holds, and never fetch.
func Peek() ReadOption {
	return readOption(func(r Read) Read { r.Peek = true; return r })
}

// NewRead applies options to the default read.
func NewRead(opts []ReadOption) Read {
	var r Read
	for _, o := range opts {
		if o != nil {
			r = o.forRead(r)
		}
	}
	return r
}

// Write is what a write needs besides its key.
type Write struct {
	Consistency Consistency
	// Value to ContentType belong to OpSet. A TTL of zero is the peer's own.
	Value       []byte
	TTL         time.Duration
	Tags        []string
	ContentType string
	// Scope belongs to OpInvalidate.
	Scope Scope
}

func (w *Write) check(op Op, maxValue int) error {
	switch {
	case op != OpSet && (w.TTL != 0 || len(w.Tags) > 0 || w.ContentType != ""):
		return ErrBadRequest.Errorf("only a set takes a TTL, tags or a content type")
	case op != OpInvalidate && w.Scope != ScopeTag:
		return ErrBadRequest.Errorf("only the invalidation of a tag can cascade")
	case w.Scope > ScopePrefix:
		return ErrBadRequest.Errorf("scope %d is unknown: use tag (0), cascade (1) or prefix (2)", w.Scope)
	case w.TTL < 0:
		return ErrBadRequest.Errorf("the TTL is %v: give a positive time, or none for the peer's own", w.TTL)
	case len(w.Value) > maxValue:
		return ErrTooLarge.Errorf("the value has %d bytes, and the limit is %d", len(w.Value), maxValue)
	case len(w.ContentType) > MaxTag:
		return ErrTooLarge.Errorf("the content type has %d bytes, and the limit is %d", len(w.ContentType), MaxTag)
	case slices.Contains(w.Tags, ""):
		return ErrBadRequest.Errorf("a tag is empty: name it, or leave it out")
	}
	return cmp.Or(CheckTags(w.Tags), w.Consistency.check())
}

// A WriteOption changes what one write does.
type WriteOption interface{ forWrite(Write) Write }

type writeOption func(Write) Write

func (o writeOption) forWrite(w Write) Write { return o(w) }

// TTL sets how long a value stays fresh.
func TTL(d time.Duration) WriteOption {
	return writeOption(func(w Write) Write { w.TTL = d; return w })
}

// Tags adds tags, by which a value can be invalidated.
func Tags(tags ...string) WriteOption {
	return writeOption(func(w Write) Write { w.Tags = slices.Concat(w.Tags, tags); return w })
}

// ContentType sets the media type that a value is served with.
func ContentType(mediaType string) WriteOption {
	return writeOption(func(w Write) Write { w.ContentType = mediaType; return w })
}

// Cascade makes the invalidation of a tag take in the tags under it.
func Cascade() WriteOption {
	return writeOption(func(w Write) Write { w.Scope = ScopeCascade; return w })
}

// NewWrite returns the request for a write.
func NewWrite(op Op, key string, value []byte, opts []WriteOption) Request {
	w := Write{Value: value}
	for _, o := range opts {
		if o != nil {
			w = o.forWrite(w)
		}
	}
	return Request{Op: op, Key: key, Write: w}
}

// NewFlush returns the request that removes every key with a prefix.
func NewFlush(prefix string, opts []WriteOption) Request {
	r := NewWrite(OpInvalidate, prefix, nil, opts)
	r.Write.Scope = ScopePrefix
	return r
}
