package sim

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/leasecache/leasecache/fsm"
)

const (
	// maxScriptTime bounds the virtual time of a script, and maxScriptPeers its cluster.
	maxScriptTime  = time.Hour
	maxScriptPeers = 26
)

// RunScript runs a scenario that is written out as text, under the same checker
// as a seeded run. docs/simulator.md describes the language. The name is for
// messages. An error means that the script makes no sense; an expectation that
// is not met is a Violation.
func RunScript(name, text string) (Result, error) {
	var err error
	result := play(func(bool) *world {
		s := newScript(name)
		s.w.guard(func() { err = s.run(text) })
		return s.w
	})
	return result, err
}

// script is a run that follows lines of text.
type script struct {
	w *world
	// where names the present line.
	where string
	// since is the first event after the last action, which is where an
	// expectation of messages looks from.
	since    int
	requests map[string]*request
	filters  []filter
	held     []func()
}

func newScript(name string) *script {
	w := newWorld(0, true)
	w.title = name
	w.setup = setup{
		names: []string{"a", "b", "c"}, lease: 2 * time.Second, mode: fsm.Refuse, maxFetches: 256, maxWaiters: 1000,
		ttl: time.Minute, maxStale: 24 * time.Hour, fetchTimeout: time.Minute, syncTime: time.Millisecond, climate: rough,
		collectEvery: 10 * time.Second, grace: time.Hour, maxOffset: 2 * maxOffset,
	}
	w.source = source{least: time.Second, most: time.Second}
	w.net.weather = weather{latency: time.Millisecond}
	s := &script{w: w, requests: map[string]*request{}}
	w.net.intercept = s.intercept
	return s
}

func (s *script) run(text string) error {
	for i, line := range strings.Split(strings.TrimPrefix(text, "\ufeff"), "\n") {
		line, _, _ = strings.Cut(line, "#")
		words := strings.Fields(line)
		if len(words) == 0 {
			continue
		}
		s.where = fmt.Sprintf("%s:%d", s.w.title, i+1)
		if err := s.runLine(words[0], &args{s: s, words: words[1:]}); err != nil {
			return fmt.Errorf("%s: %w", s.where, err)
		}
		if s.w.violation != nil {
			return nil
		}
	}
	if s.w.peers == nil {
		return fmt.Errorf("%s: the script does nothing: add a line such as \"get a key\"", s.w.title)
	}
	s.w.conclude()
	return nil
}

func (s *script) runLine(command string, a *args) error {
	if set, ok := s.settings()[command]; ok {
		if s.w.peers != nil {
			return fmt.Errorf("%s is a setting: move it above the first action", command)
		}
		set(a)
		return a.finish()
	}
	parse, ok := s.commands()[command]
	if !ok {
		return fmt.Errorf("%q is unknown: use one of %s, or the settings %s", command, sortedKeys(s.commands()), sortedKeys(s.settings()))
	}
	if s.w.peers == nil {
		s.startCluster()
	}
	do := parse(a)
	if err := a.finish(); err != nil {
		return err
	}
	if command != "wait" && command != "expect" {
		s.since = len(s.w.events)
	}
	do()
	return nil
}

// startCluster returns once the peers are ready.
func (s *script) startCluster() {
	w := s.w
	w.setup.spares = min(w.setup.spares, len(w.setup.names)-1)
	if founders := len(w.setup.names) - w.setup.spares; w.setup.replicas == 0 || w.setup.replicas > founders {
		w.setup.replicas = founders
	}
	w.found()
	for _, p := range w.peers {
		p.start()
	}
	w.runUntil(w.setup.lease*11/10, nil)
}

func (s *script) settings() map[string]func(*args) {
	setup := &s.w.setup
	return map[string]func(*args){
		"peers":            s.setPeers,
		"replicas":         func(a *args) { setup.replicas = a.number(1) },
		"spares":           func(a *args) { setup.spares = a.number(0) },
		"max-fetches":      func(a *args) { setup.maxFetches = a.number(1) },
		"lease":            func(a *args) { setup.lease = a.duration(100*time.Millisecond, 10*time.Minute) },
		"tombstone-grace":  func(a *args) { setup.grace = a.duration(time.Second, fsm.Never) },
		"ttl":              func(a *args) { setup.ttl = a.duration(0, fsm.Never) },
		"max-stale":        func(a *args) { setup.maxStale = a.duration(0, fsm.Never) },
		"fetch-timeout":    func(a *args) { setup.fetchTimeout = a.duration(time.Millisecond, maxScriptTime) },
		"when-partitioned": func(a *args) { setup.mode = fsm.PartitionMode(slices.Index(modeNames(), a.oneOf(modeNames()...))) },
	}
}

func (s *script) setPeers(a *args) {
	names := a.rest()
	distinct := len(slices.Compact(slices.Sorted(slices.Values(names))))
	if len(names) == 0 || len(names) > maxScriptPeers || distinct < len(names) {
		a.fail(errors.New("list between 1 and 26 different names"))
	}
	s.w.setup.names = names
}
