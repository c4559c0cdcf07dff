package main

import (
	"fmt"
	"time"

	"github.com/leasecache/leasecache/client"
)

const (
	// stuckAfter outlasts an election, and the restart of a peer.
	stuckAfter = 15 * time.Second
	// endLooks is how many statuses in a row must show the end. Each may come
	// from another peer, and one of them may lag.
	endLooks = 2

	changeStands = "the change stands and will go on by itself, as " + program + " status shows"
)

// watch judges the statuses that follow an order.
type watch struct {
	order *order
	// latest is the last status that counted, and doing the progress that it shows.
	latest *client.Status
	doing  string

	ends int
	// stuckSince is zero while the change goes ahead.
	stuckSince time.Time
}

// look takes in a status, and reports whether the order has ended or why to wait no longer.
func (w *watch) look(s *client.Status, now time.Time) (ended bool, err error) {
	// A peer that is cut off has an old table, and must not hide what the rest see.
	if w.latest != nil && s.Epoch < w.latest.Epoch && s.Leader == "" {
		s = w.latest
		if w.ends > 0 {
			return false, nil
		}
	}
	w.latest = s
	known := w.order.known == nil || w.order.known(s)
	if known && w.order.ended(s) {
		w.ends, w.stuckSince = w.ends+1, time.Time{}
		return w.ends >= endLooks, nil
	}
	w.ends = 0
	if known {
		w.doing = w.describe(s)
	}

	stuck := obstacle(s, known)
	switch {
	case stuck == nil:
		w.stuckSince = time.Time{}
	case w.stuckSince.IsZero():
		w.stuckSince = now
	case now.Sub(w.stuckSince) >= stuckAfter:
		return false, stuck
	}
	return false, nil
}

// obstacle returns what would keep a change from ending if it lasted, or nil.
func obstacle(s *client.Status, known bool) error {
	switch {
	case known && s.Blocked != "":
		err := fmt.Errorf("blocked for %v: %s; %s", stuckAfter, blockedMoves(s), changeStands)
		if advice := adviseRemoval(s); advice != "" && s.Leader != "" {
			return fmt.Errorf("%w; %s", err, advice)
		}
		return err
	case s.Leader == "":
		return fmt.Errorf("blocked for %v: no leader is in reach; %s", stuckAfter, changeStands)
	case !known:
		return fmt.Errorf("the change was accepted, but has not shown for %v, so a later one may have undone it: see %s status", stuckAfter, program)
	}
	return nil
}

func (w *watch) describe(s *client.Status) string {
	switch {
	case settled(s) || w.order.change.Kind == client.ChangeRecover:
		return "waiting for " + w.order.awaited
	case s.Blocked != "":
		return "blocked: " + blockedMoves(s)
	}
	return fmt.Sprintf("%s moving, %d pending", countSlots(s.Moving), s.Pending)
}
