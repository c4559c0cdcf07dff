//go:build unix

package lab

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

func millis(from, to int64) span { return span{time.UnixMilli(from), time.UnixMilli(to)} }

func TestCheckerExcusesOnlyWhatAPauseOrStallExplains(t *testing.T) {
	const overlap, fell, twice = "two requests overlap", "the term fell", "a term was used twice"
	first := request{key: "k", peer: "p1", term: 5, span: millis(0, 3000)}
	second := func(term uint64, from, to int64) request {
		return request{key: "k", peer: "p2", term: term, span: millis(from, to)}
	}
	paused := func(peer string, from, to int64) history {
		return history{pauses: map[string][]span{peer: {millis(from, to)}}}
	}
	stopped := func(all ...span) history {
		return history{stops: map[string][]time.Time{"p1": {time.UnixMilli(2920)}}, stalls: all}
	}
	for name, tc := range map[string]struct {
		second request
		history
		want string
	}{
		"one after the other":                 {second: second(6, 3000, 4000)},
		"another key":                         {second: request{key: "other", term: 1, span: millis(1, 2)}},
		"an overlap of a millisecond":         {second: second(6, 2999, 4000), want: overlap},
		"a lower term":                        {second: second(4, 3000, 4000), want: fell},
		"the same term":                       {second(5, 3000, 4000), paused("p2", 0, 4000), twice},
		"a paused sourcer":                    {second(6, 2000, 4000), paused("p1", 10, 2900), ""},
		"a sourcer that goes on after waking": {second(6, 2000, 4000), paused("p1", 10, 2500), overlap},
		"a sourcer paused only afterwards":    {second(6, 2000, 4000), paused("p1", 2100, 2900), overlap},
		"a pause of another peer":             {second(6, 2000, 4000), paused("p3", 10, 2900), overlap},
		"an old term sent on waking":          {second(4, 3000, 3010), paused("p2", 0, 2990), ""},
		"a stop that hands over too early":    {second(6, 2990, 4000), stopped(), overlap},
		"a stop on a stalled machine":         {second(6, 2990, 4000), stopped(millis(2930, 2980)), ""},
		"a long stall":                        {second(6, 2990, 4000), history{stalls: stalls{millis(2000, 2980)}}, ""},
		"a short stall":                       {second(6, 2990, 4000), history{stalls: stalls{millis(2900, 2980)}}, overlap},
	} {
		tc.log = []request{first, tc.second}
		got, _, _ := strings.Cut(strings.Join(tc.violations(), ""), ":")
		assert.Equal(t, tc.want, got, name)
	}
}

func TestStallsCountOnceAndOnlyInsideTheSpan(t *testing.T) {
	all := stalls{millis(0, 10), millis(90, 120), millis(100, 110), millis(115, 130), millis(190, 250), millis(300, 400)}
	assert.Equal(t, 40*time.Millisecond, all.during(millis(100, 200)))
	assert.Equal(t, 60*time.Millisecond, all.running(millis(100, 200)))
}
