package slots

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
)

// Goal is what a table should come to.
type Goal struct {
	// Weights has every peer that is to hold slots. One that is left out, or has
	// the weight zero, is to hold none.
	Weights map[Peer]int
	// Replicas is capped at the number of peers with a weight.
	Replicas int
	Pins     []Pin
}

// Pin makes a peer the primary of the slots from First to Last. They count
// towards its share, and are its share if they are more.
type Pin struct {
	First Slot `json:"first"`
	Last  Slot `json:"last"`
	To    Peer `json:"to"`
}

// Check returns the reason why no table can meet the goal, or nil.
func (g Goal) Check() error {
	for _, p := range slices.Sorted(maps.Keys(g.Weights)) {
		switch w := g.Weights[p]; {
		case w < 0:
			return fmt.Errorf("peer %d has the negative weight %d: give it 0 or more", p, w)
		case w > 0 && p >= MaxPeers:
			return fmt.Errorf("peer %d cannot hold slots: a table numbers its peers from 0 to %d", p, MaxPeers-1)
		}
	}
	if len(g.holders()) == 0 {
		return errors.New("no peer has a weight, so the slots would have no replica: give at least one a weight above 0")
	}
	if g.Replicas < 1 {
		return fmt.Errorf("cannot keep %d replicas of each slot: ask for at least 1", g.Replicas)
	}
	pins := g.sortedPins()
	for i, pin := range pins {
		switch weight, known := g.Weights[pin.To]; {
		case max(pin.First, pin.Last) >= Count:
			return fmt.Errorf("the pin %d-%d is out of range: slots go from 0 to %d", pin.First, pin.Last, Count-1)
		case pin.Last < pin.First:
			return fmt.Errorf("the pin %d-%d is reversed: put the lower slot first", pin.First, pin.Last)
		case !known:
			return fmt.Errorf("slots %d-%d are pinned to peer %d, which is unknown: pin them to a member, or remove the pin",
				pin.First, pin.Last, pin.To)
		case weight == 0:
			return fmt.Errorf("slots %d-%d are pinned to peer %d, which has no weight: give it one, or remove the pin",
				pin.First, pin.Last, pin.To)
		case i > 0 && pin.First <= pins[i-1].Last:
			return fmt.Errorf("the pins %d-%d and %d-%d overlap: shorten or remove one",
				pins[i-1].First, pins[i-1].Last, pin.First, pin.Last)
		}
	}
	return nil
}

// holders returns the peers that have a weight, in order.
func (g Goal) holders() []Peer {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(g.Weights)), func(p Peer) bool { return g.Weights[p] <= 0 })
}

func (g Goal) sortedPins() []Pin {
	return slices.SortedStableFunc(slices.Values(g.Pins), func(a, b Pin) int { return cmp.Compare(a.First, b.First) })
}

// ideals shares out perSlot places on every slot among the holders: in
// proportion to their weights, except that none has fewer than its pinned slots
// or more than one on each slot.
func (g Goal) ideals(holders []Peer, perSlot int) []float64 {
	var pinned [MaxPeers]float64
	for _, pin := range g.Pins {
		pinned[pin.To] += float64(pin.Last-pin.First) + 1
	}
	weights, ideals := make([]float64, len(holders)), make([]float64, len(holders))
	for i, p := range holders {
		weights[i] = float64(g.Weights[p])
	}
	// The sum grows with what a unit of weight is worth, so bisection finds that.
	// The steps cover the 63 bits of a weight and the 53 of a float.
	low, high := 0.0, float64(Count)
	for range 128 {
		unit, sum := (low+high)/2, 0.0
		for i, p := range holders {
			// The conversion keeps the product from being fused, which only some processors do.
			ideals[i] = min(max(float64(unit*weights[i]), pinned[p]), Count)
			sum += ideals[i]
		}
		if sum < float64(perSlot*Count) {
			low = unit
		} else {
			high = unit
		}
	}
	return ideals
}
