package sim

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// expect reads an expectation. Each kind describes some part of the world in
// words, which must be the rest of the line.
func (s *script) expect(a *args) func() {
	kinds := map[string]func(*args) (key string, found func() string){
		"reply": s.reply, "fetches": s.fetches, "sourcer": s.sourcer, "holds": s.holds, "state": s.state, "marks": s.marks,
		"replicas": s.replicas,
	}
	line := strings.Join(a.words, " ")
	var key, want string
	var found func() string
	switch kind := a.oneOf("reply", "fetches", "sourcer", "holds", "marks", "replicas", "state", "sent", "unsent"); {
	case a.err != nil:
	case kind == "sent" || kind == "unsent":
		want, found = kind, s.sent(a.filter(), kind)
	default:
		key, found = kinds[kind](a)
		want = strings.Join(append([]string{a.word("what to expect")}, a.rest()...), " ")
	}
	return func() {
		if got := found(); got != want {
			s.w.violate("expect", key, "%s: expected %s, but found: %s", s.where, line, got)
		}
	}
}

func (s *script) reply(a *args) (string, func() string) {
	name := a.word("the name of a request")
	r := s.requests[name]
	if r == nil {
		a.fail(fmt.Errorf("no request is called %q: name one with \"as %s\", or write \"it\" for the last", name, name))
		return "", nil
	}
	return r.Key, func() string {
		if !r.ended {
			return "waiting"
		}
		return describeReply(&r.reply)
	}
}

func (s *script) fetches(a *args) (string, func() string) {
	key := a.key()
	return key, func() string { return strconv.Itoa(len(s.w.historyOf(key).fetches)) }
}

func (s *script) sourcer(a *args) (string, func() string) {
	key := a.key()
	return key, func() string {
		var sourcers []*peer
		for _, f := range s.w.historyOf(key).fetches {
			if f.state == fetchRunning {
				sourcers = append(sourcers, f.peer)
			}
		}
		return namesOf(sourcers) + when(sourcers == nil, "none")
	}
}

func (s *script) holds(a *args) (string, func() string) {
	p, key := a.peer(), a.key()
	return key, func() string { return describeRecord(p.disk.current.get(key)) }
}

func (s *script) marks(a *args) (string, func() string) {
	p := a.peer()
	return "", func() string { return strconv.Itoa(len(p.disk.current.marks)) }
}

func (s *script) replicas(a *args) (string, func() string) {
	key := a.key()
	return key, func() string { return s.w.describeRange(s.w.replicas(key)) }
}

func (s *script) state(a *args) (string, func() string) {
	p := a.peer()
	return "", func() string {
		switch {
		case !p.running():
			return when(p.up(), "paused") + when(!p.up(), "down")
		case p.cut:
			return "partitioned"
		case p.machine.Refilling():
			return "refilling"
		case !p.machine.Ready(p.now()):
			return "starting"
		case p.machine.Stats().BusyKeys > 0:
			return "busy"
		default:
			return "idle"
		}
	}
}

// sent looks for a message to each of the filter's receivers, since the last action.
func (s *script) sent(f filter, want string) func() string {
	return func() string {
		for _, to := range f.to {
			sent := slices.ContainsFunc(s.w.events[s.since:], func(e event) bool {
				return e.kind == evSend && e.to == to && f.matches(e.peer, to, e.msg)
			})
			if sent != (want == "sent") {
				return when(sent, "one") + when(!sent, "none") + " to " + to.name
			}
		}
		return want
	}
}
