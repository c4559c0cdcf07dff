package wire

import (
	"cmp"
	"iter"
	"slices"
	"time"
)

// Item is one value of a bulk set. A field that is zero is left to the call's options.
type Item struct {
	Key         string
	Value       []byte
	TTL         time.Duration
	Tags        []string
	ContentType string
}

// Result is what a bulk get found for one key.
type Result struct {
	Entry
	// Err is what a get of that key alone would have returned.
	Err error
}

// Gets returns the requests of a bulk get.
func Gets(keys []string, opts []ReadOption) []Request {
	read := NewRead(opts)
	return each(keys, func(key *string) Request { return Request{Op: OpGet, Key: *key, Read: read} })
}

// Sets returns the requests of a bulk set.
func Sets(items []Item, opts []WriteOption) []Request {
	shared := NewWrite(OpSet, "", nil, opts).Write
	return each(items, func(item *Item) Request {
		w := shared
		w.Value, w.Tags = item.Value, slices.Concat(w.Tags, item.Tags)
		w.TTL, w.ContentType = cmp.Or(item.TTL, w.TTL), cmp.Or(item.ContentType, w.ContentType)
		return Request{Op: OpSet, Key: item.Key, Write: w}
	})
}

// Deletes returns the requests of a bulk delete.
func Deletes(keys []string, opts []WriteOption) []Request {
	return each(keys, func(key *string) Request { return NewWrite(OpDelete, *key, nil, opts) })
}

// Outcome is how one request ended: in a reply, or in an error on the way.
type Outcome struct {
	Reply Reply
	Err   error
}

// Results returns what outcomes mean to the caller of a bulk get.
func Results(outcomes []Outcome) []Result {
	return each(outcomes, func(o *Outcome) (r Result) {
		if r.Err = o.Err; r.Err == nil {
			r.Entry, r.Err = o.Reply.Entry()
		}
		return r
	})
}

// Errors returns what outcomes mean to the caller of a bulk write.
func Errors(outcomes []Outcome) []error {
	return each(outcomes, func(o *Outcome) error { return cmp.Or(o.Err, o.Reply.Done()) })
}

func each[T, U any](in []T, convert func(*T) U) []U {
	out := make([]U, len(in))
	for i := range in {
		out[i] = convert(&in[i])
	}
	return out
}

// Pages cuts the given positions in requests into runs that each fit a message.
// A key that is written twice begins a new run, so that runs which are carried
// out in turn leave its last write standing. A request of PageBytes or more has a
// run to itself, so that a message which is refused for its size fails no other.
func Pages(requests []Request, positions []int) iter.Seq[[]int] {
	return func(yield func([]int) bool) {
		from, size, written := 0, 0, map[string]bool{}
		for i, at := range positions {
			r := &requests[at]
			if i-from == MaxBatch || size >= PageBytes || i > from && r.Size() >= PageBytes || written[r.Key] {
				if !yield(positions[from:i]) {
					return
				}
				from, size = i, 0
				clear(written)
			}
			size += r.Size()
			if r.Op != OpGet {
				written[r.Key] = true
			}
		}
		if from < len(positions) {
			yield(positions[from:])
		}
	}
}
