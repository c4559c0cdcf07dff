package main

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/leasecache/leasecache/client"
)

const (
	forceRisk = "--force empties the peer's slots that have lost their majority, " +
		"and a failed peer that in fact still runs can fetch their keys a second time"
	recoverRisk = "if the lost voters are in fact running elsewhere, the cluster splits in two, and each half fetches and takes writes alone"
)

// order is a change to a cluster, with the words for it and the signs of its end.
type order struct {
	change client.Change
	// action completes "cannot", and outcome is what holds at the end.
	action, outcome string
	// warning, if set, returns what to say before acting on a cluster in this state.
	warning func(*client.Status) string
	// known, if set, reports whether the peer that gave a status has heard of the change.
	known func(*client.Status) bool
	// ended reports whether a status that knows the change shows its end.
	ended func(*client.Status) bool
	// awaited is what the end depends on when no slots have to move.
	awaited string
	// next, if set, returns what is left to do at the end.
	next func(*client.Status) string
}

func settled(s *client.Status) bool { return s.Moving == 0 && s.Pending == 0 }

func leaveOrder(id string) order {
	return order{
		change:  client.Change{Kind: client.ChangeLeave, ID: id},
		action:  fmt.Sprintf("drain %q", id),
		outcome: fmt.Sprintf("%q has left the cluster", id),
		ended:   func(s *client.Status) bool { return settled(s) && findMember(s, id) == nil },
		awaited: fmt.Sprintf("%q to go", id),
	}
}

// removeOrder does not wait for every move, as other dead peers may block some.
func removeOrder(id string, force bool) order {
	return order{
		change:  client.Change{Kind: client.ChangeRemove, ID: id, Force: force},
		action:  fmt.Sprintf("remove %q", id),
		outcome: fmt.Sprintf("%q has been removed", id),
		warning: func(s *client.Status) string {
			if !force || findMember(s, id) == nil {
				return ""
			}
			return fmt.Sprintf("%s; the cluster has %s down%s", forceRisk, countSlots(s.Down), noteSuspects(s))
		},
		ended:   func(s *client.Status) bool { return findMember(s, id) == nil },
		awaited: fmt.Sprintf("%q to go", id),
		next:    adviseRemoval,
	}
}

func weightOrder(id string, weight int) order {
	return order{
		change:  client.Change{Kind: client.ChangeWeight, ID: id, Weight: weight},
		action:  fmt.Sprintf("give %q the weight %d", id, weight),
		outcome: fmt.Sprintf("%q has the weight %d", id, weight),
		known: func(s *client.Status) bool {
			m := findMember(s, id)
			return m != nil && m.Weight == weight
		},
		ended: settled,
	}
}

func replicasOrder(count int) order {
	return order{
		change:  client.Change{Kind: client.ChangeReplicas, Replicas: count},
		action:  "set the replica count to " + formatReplicas(count),
		outcome: "the replica count is " + formatReplicas(count),
		known:   func(s *client.Status) bool { return s.Replicas == count },
		ended:   settled,
	}
}

func pinOrder(pin client.Pin) order {
	pinned := slotRange{pin.First, pin.Last}
	return order{
		change:  client.Change{Kind: client.ChangePin, ID: pin.To, First: pin.First, Last: pin.Last},
		action:  fmt.Sprintf("pin %v to %q", pinned, pin.To),
		outcome: fmt.Sprintf("%q is the primary of %v", pin.To, pinned),
		known:   func(s *client.Status) bool { return slices.Contains(s.Pins, pin) },
		ended:   settled,
	}
}

func unpinOrder(r slotRange) order {
	return order{
		change:  client.Change{Kind: client.ChangeUnpin, First: r.first, Last: r.last},
		action:  fmt.Sprintf("unpin %v", r),
		outcome: fmt.Sprintf("no pin is left within %v", r),
		known: func(s *client.Status) bool {
			return !slices.ContainsFunc(s.Pins, func(pin client.Pin) bool { return r.first <= pin.First && pin.Last <= r.last })
		},
		ended: settled,
	}
}

func recoverOrder() order {
	return order{
		change:  client.Change{Kind: client.ChangeRecover},
		action:  "recover the cluster",
		outcome: "the cluster has a leader again",
		warning: func(s *client.Status) string { return recoverRisk + noteSuspects(s) },
		ended:   func(s *client.Status) bool { return s.Leader != "" },
		awaited: "a leader",
		next:    adviseRemoval,
	}
}

// listMembers returns the quoted ids of the members in a state.
func listMembers(s *client.Status, state client.MemberState) string {
	var ids []string
	for _, m := range s.Members {
		if m.State == state {
			ids = append(ids, strconv.Quote(m.ID))
		}
	}
	return strings.Join(ids, ", ")
}

// noteSuspects ends a warning, for an operator who has just seen those peers die.
func noteSuspects(s *client.Status) string {
	if suspects := listMembers(s, client.Suspect); suspects != "" {
		return "; these are only suspect so far, and count as live until they have failed: " + suspects
	}
	return ""
}

// adviseRemoval names the failed peers, if there are any.
func adviseRemoval(s *client.Status) string {
	failed := listMembers(s, client.Failed)
	if failed == "" {
		return ""
	}
	how := program + " cluster remove ID"
	if s.Down > 0 {
		how += fmt.Sprintf(" --force (the cluster has %s down)", countSlots(s.Down))
	}
	return fmt.Sprintf("failed: %s; take out each that is gone for good, if you have not yet, with %s", failed, how)
}
