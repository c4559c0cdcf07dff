package main

import (
	"strings"

	"github.com/xrash/smetrics"
)

// nearest returns the name that word was most likely meant to be. Unlike cli's
// own suggestions, it offers none if all are far off.
func nearest(word string, names []string) (best string, ok bool) {
	const (
		// Winkler's own constants, which favour a shared beginning.
		boostAbove, prefixLength = 0.7, 4
		closeEnough              = 0.8
		shortestPart             = 3
	)
	word = strings.ToLower(word)
	bestScore := 0.0
	for _, name := range names {
		score := smetrics.JaroWinkler(word, name, boostAbove, prefixLength)
		isPart := len(word) >= shortestPart && strings.Contains(name, word)
		isSwap := len(word) >= shortestPart && len(word) == len(name) && smetrics.WagnerFischer(word, name, 1, 1, 2) <= 2
		if isPart || isSwap {
			score = max(score, closeEnough)
		}
		if score > bestScore {
			best, bestScore = name, score
		}
	}
	return best, bestScore >= closeEnough
}
