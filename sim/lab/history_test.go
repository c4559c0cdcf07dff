//go:build unix

package lab

import (
	"fmt"
	"slices"
	"time"
)

const (
	// margin is how long before its voters' promises a lease ends.
	margin = lease / 10
	// wakeUp is how long a peer has, after a pause, to close a request whose lease has lapsed.
	wakeUp = 200 * time.Millisecond
)

// history is what was seen of a cluster from outside.
type history struct {
	log []request
	// pauses and stops are by peer id.
	pauses map[string][]span
	stops  map[string][]time.Time
	stalls stalls
}

// violations returns the pairs of requests for one key that overlap, or whose
// terms do not rise. A killed peer needs no exception: the kernel closes its requests.
func (h history) violations() (found []string) {
	byKey := map[string][]request{}
	for _, later := range h.log {
		for _, earlier := range byKey[later.key] {
			if broken := h.judge(earlier, later); broken != "" {
				found = append(found, fmt.Sprintf("%s:\n  %v\n  %v", broken, earlier, later))
			}
		}
		byKey[later.key] = append(byKey[later.key], later)
	}
	return found
}

func (h history) judge(earlier, later request) string {
	switch {
	case later.term == earlier.term:
		return "a term was used twice"
	case later.term < earlier.term:
		// A peer that is paused between winning and asking asks when it wakes.
		if !h.asleep(later.peer, later.span) {
			return "the term fell"
		}
	case earlier.to.After(later.from):
		if !h.asleep(earlier.peer, span{later.from, earlier.to}) && !h.heldUpStopping(earlier) {
			return "two requests overlap"
		}
	}
	return ""
}

// asleep reports whether a peer was paused or waking up for all of s.
func (h history) asleep(peer string, s span) bool {
	paused := slices.ContainsFunc(h.pauses[peer], func(pause span) bool {
		return !s.from.Before(pause.from) && h.stalls.running(span{pause.to, s.to}) <= wakeUp
	})
	return paused || h.stalls.ateMargin(s.from) && h.stalls.running(s) <= wakeUp
}

// ateMargin reports whether the machine stalled for more than a lease's safety
// margin just before t. That is a pause of every peer.
func (all stalls) ateMargin(t time.Time) bool {
	return all.during(span{t.Add(-2 * margin), t}) > margin
}

// heldUpStopping reports whether a stall delayed the close of r after SIGTERM. A
// stopping peer cancels its fetches, and waits only briefly for their sockets.
func (h history) heldUpStopping(r request) bool {
	return slices.ContainsFunc(h.stops[r.peer], func(stop time.Time) bool {
		closing := span{stop, r.to}
		return h.stalls.during(closing) > 0 && h.stalls.running(closing) <= afterCleanStop
	})
}
