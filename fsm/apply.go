package fsm

import (
	"math"
	"slices"
	"strconv"

	"github.com/leasecache/leasecache/wire"
)

// apply returns the record that an edit leaves, which is held itself if it
// changes nothing, and its reply. A new record has no proper version yet.
func (m *Machine) apply(held *wire.Record, req *Request) (*wire.Record, wire.Reply) {
	e, now := req.Edit, m.now.Wall
	reply := wire.Reply{Type: wire.ReplyEdited, Found: fresh(held, now) && held.Kind == wire.KindValue}
	r := wire.Record{Version: lowestVersion, Fetched: now, Expires: wire.Forever}
	if policy := m.cfg.Policy(req.Key); policy.HasSource {
		r.Expires = now.Add(policy.TTL)
	}
	lifetime := r.Expires
	if reply.Found {
		if r = *held; e.WantOld {
			reply.Value = held.Value
		}
	}
	asked := min(e.At, wire.Forever)
	if e.After > 0 && e.At == 0 {
		asked = min(now+min(e.After, wire.Forever), wire.Forever)
	}
	if !holds(e, reply.Found, r.Expires, asked) {
		reply.Edited = wire.Skipped
		return held, reply
	}

	switch e.Action {
	case wire.ActionPut:
		if !e.KeepExpiry {
			r.Expires = lifetime
		}
		r = wire.Record{Version: lowestVersion, Fetched: now, Expires: r.Expires, Value: req.Write.Value, Tags: req.Write.Tags}
	case wire.ActionAdd:
		if r.Value, reply.Edited = add(r.Value, reply.Found, e.Delta); reply.Edited == wire.Applied {
			r.Fetched, r.ETag, reply.Value = now, "", r.Value
		}
	case wire.ActionTag:
		r.Tags = slices.Compact(slices.Sorted(slices.Values(slices.Concat(r.Tags, req.Write.Tags))))
		if len(r.Tags) > wire.MaxTags {
			reply.Edited = wire.TooManyTags
		}
		// What was invalidated before the value had the tag does not concern it.
		for _, tag := range req.Write.Tags {
			if r.Base != 0 {
				r.Base = max(r.Base, m.marks.tagTerm(tag))
			}
		}
	case wire.ActionDelete, wire.ActionExpire:
	}
	switch {
	case reply.Edited != wire.Applied:
		return held, reply
	case e.Action == wire.ActionDelete || asked != 0 && asked <= now:
		return stub(lowestVersion), reply
	case asked != 0:
		r.Expires = asked
	}
	return &r, reply
}

// holds reports whether an edit's conditions are met. A delete also removes a
// stale copy, which does not count as found.
func holds(e *wire.Edit, found bool, expires, asked wire.Millis) bool {
	unmet := func(c wire.Condition, met bool) bool { return e.If&c != 0 && !met }
	needsKey := e.Action == wire.ActionExpire || e.Action == wire.ActionTag
	return (found || !needsKey) && !unmet(wire.IfMissing, !found) && !unmet(wire.IfExists, found) &&
		!unmet(wire.IfLasting, expires == wire.Forever) && !unmet(wire.IfExpiring, expires != wire.Forever) &&
		!unmet(wire.IfLater, asked > expires) && !unmet(wire.IfSooner, asked < expires)
}

// add takes only a number that is written in the one plain way.
func add(value []byte, found bool, delta int64) ([]byte, wire.Edited) {
	const longest = len("-9223372036854775808")
	var n int64
	if found {
		var err error
		if n, err = strconv.ParseInt(string(value[:min(len(value), longest+1)]), 10, 64); err != nil || strconv.FormatInt(n, 10) != string(value) {
			return nil, wire.NotInteger
		}
	}
	if delta > 0 && n > math.MaxInt64-delta || delta < 0 && n < math.MinInt64-delta {
		return nil, wire.Overflow
	}
	return strconv.AppendInt(nil, n+delta, 10), wire.Applied
}
