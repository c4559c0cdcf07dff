//go:build unix

package lab

import (
	"fmt"
	"slices"
)

// wakeUp is how long a peer has, after a pause, to close a request whose lease has lapsed.
const wakeUp = lease / 10

// history is what was seen of a cluster from outside.
type history struct {
	log []request
	// pauses is by peer id.
	pauses map[string][]span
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
		if !h.asleep(earlier.peer, span{later.from, earlier.to}) {
			return "two requests overlap"
		}
	}
	return ""
}

// asleep reports whether a peer was paused or waking up for all of s. A stall
// that is longer than a lease's safety margin pauses every peer.
func (h history) asleep(peer string, s span) bool {
	covers := func(pause span) bool {
		return pause.length() >= lease/10 && !s.from.Before(pause.from) && h.stalls.running(span{pause.to, s.to}) <= wakeUp
	}
	return slices.ContainsFunc(h.pauses[peer], covers) || slices.ContainsFunc(h.stalls, covers)
}
