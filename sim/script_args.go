package sim

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/leasecache/leasecache/fsm/slots"
	"github.com/leasecache/leasecache/wire"
)

// args reads the words of a script's line. After a mistake it gives zero values,
// so a line is read to its end and checked once, by finish.
type args struct {
	s     *script
	words []string
	err   error
}

func (a *args) fail(err error) {
	if a.err == nil {
		a.err = err
	}
}

func (a *args) finish() error {
	if a.more() {
		a.fail(fmt.Errorf("%q is not expected here", a.words[0]))
	}
	return a.err
}

func (a *args) more() bool { return a.err == nil && len(a.words) > 0 }

func (a *args) word(what string) string {
	if !a.more() {
		a.fail(fmt.Errorf("the line ends where it needs %s", what))
		return ""
	}
	word := a.words[0]
	a.words = a.words[1:]
	return word
}

func (a *args) rest() []string {
	words := a.words
	a.words = nil
	return words
}

// has takes the next word if it is this one.
func (a *args) has(word string) bool {
	found := a.more() && a.words[0] == word
	if found {
		a.words = a.words[1:]
	}
	return found
}

func (a *args) oneOf(choices ...string) string {
	what := "one of " + strings.Join(choices, ", ")
	word := a.word(what)
	if !slices.Contains(choices, word) {
		a.fail(fmt.Errorf("%q is not %s", word, what))
	}
	return word
}

func (a *args) key() string { return a.word("a key") }

func (a *args) tags() []string {
	if a.has("tagged") {
		return strings.Split(a.word("a tag"), ",")
	}
	return nil
}

func (a *args) consistency() wire.Consistency {
	for _, level := range []wire.Consistency{wire.One, wire.Quorum, wire.All} {
		if a.has(level.String()) {
			return level
		}
	}
	return 0
}

func (a *args) number(least int) int {
	word := a.word("a number")
	n, err := strconv.Atoi(word)
	if err != nil || n < least {
		a.fail(fmt.Errorf("%q is not a whole number of at least %d", word, least))
	}
	return n
}

func (a *args) duration(least, most time.Duration) time.Duration {
	word := a.word("a time")
	d, err := time.ParseDuration(word)
	switch {
	case err != nil:
		a.fail(fmt.Errorf("%q is not a time: write it like 500ms or 2s", word))
	case d < least:
		a.fail(fmt.Errorf("%s is too short: give at least %v", word, least))
	case d > most:
		a.fail(fmt.Errorf("%s is too long: give at most %v", word, most))
	}
	return d
}

// peer returns a peer even after a mistake.
func (a *args) peer() *peer {
	w := a.s.w
	return w.peers[max(slices.Index(w.setup.names, a.oneOf(w.setup.names...)), 0)]
}

// peers reads names up to the word until, or the end of the line.
func (a *args) peers(until string) []*peer {
	peers := []*peer{a.peer()}
	for a.more() && a.words[0] != until {
		peers = append(peers, a.peer())
	}
	return peers
}

// replicas reads the rest of the line as a set of replicas.
func (a *args) replicas() (set []slots.Peer) {
	for _, p := range a.peers("") {
		if slices.Contains(set, p.id) {
			a.fail(fmt.Errorf("%s is named twice", p.name))
		}
		set = append(set, p.id)
	}
	return set
}

// peerThat reads a peer that must be in some state.
func (a *args) peerThat(is func(*peer) bool, state string) *peer {
	p := a.peer()
	if !is(p) {
		a.fail(fmt.Errorf("%s is not %s", p.name, state))
	}
	return p
}

func sortedKeys[T any](m map[string]T) string {
	return strings.Join(slices.Sorted(maps.Keys(m)), ", ")
}
