package sim

import (
	"fmt"
	"slices"
	"time"

	"github.com/leasecache/leasecache/fsm"
	"github.com/leasecache/leasecache/sim/internal/timeline"
	"github.com/leasecache/leasecache/wire"
)

// lane collects the spans of one peer, or of the network.
type lane struct {
	timeline.Lane
	// open finds the spans that may still grow or end.
	open map[spanID]int
}

type spanID struct {
	class timeline.Class
	key   string
	term  wire.Term
}

func (w *world) timeline() *timeline.Chart {
	chart := &timeline.Chart{Title: w.title, Subtitle: w.describeSetup(), End: w.now}
	if w.violation != nil {
		chart.Alarm = w.violation.Error()
	}
	lanes := []*lane{{Lane: timeline.Lane{Name: "network"}, open: map[spanID]int{}}}
	for _, p := range w.peers {
		lanes = append(lanes, &lane{Lane: timeline.Lane{Name: p.name}, open: map[spanID]int{}})
	}
	for _, e := range w.events {
		if e.peer == nil {
			lanes[0].addNetwork(e)
		} else {
			lanes[1+e.peer.id].addPeer(e)
		}
	}
	for _, l := range lanes {
		l.endAll(w.now)
		slices.Sort(l.Rows)
		for i := range l.Spans {
			s := &l.Spans[i]
			s.Tip = fmt.Sprintf("%s, %s to %s", s.Tip, seconds(s.From), seconds(s.To))
		}
		chart.Lanes = append(chart.Lanes, l.Lane)
	}
	return chart
}

func (l *lane) addNetwork(e event) {
	id := spanID{class: timeline.Partition}
	switch e.kind {
	case evPartition:
		l.end(id, e.at)
		l.begin(id, e.at, e.text, e.String())
	case evFinale:
		l.end(id, e.at)
		l.begin(id, e.at, "only "+e.text+" healed", e.String())
	case evHeal:
		l.end(id, e.at)
	case evTable:
		l.point(timeline.Table, "", e)
	default:
	}
}

func (l *lane) addPeer(e event) {
	switch e.kind {
	case evStart:
		l.end(spanID{class: timeline.Down}, e.at)
	case evCrash, evStop:
		for id := range l.open {
			// The end of a fetch has an event of its own.
			if id.class != timeline.Fetch {
				l.end(id, e.at)
			}
		}
		l.begin(spanID{class: timeline.Down}, e.at, when(e.kind == evCrash, "crashed")+when(e.kind == evStop, "stopped"), e.String())
	case evPause:
		l.begin(spanID{class: timeline.Paused}, e.at, "paused", e.String())
	case evResume:
		l.end(spanID{class: timeline.Paused}, e.at)
	case evReach:
		if l.end(spanID{class: timeline.CutOff}, e.at); e.on {
			l.begin(spanID{class: timeline.CutOff}, e.at, "", e.String())
		}
	case evTable:
		l.point(timeline.Table, "", e)
	case evWipe:
		l.point(timeline.Wipe, "", e)
	case evReply:
		if e.request.Writes() && e.text == "ok" {
			l.point(timeline.Write, e.key, e)
		}
	case evClock:
		l.point(timeline.Clock, "", e)
	default:
		l.addKey(e)
	}
}

func (l *lane) addKey(e event) {
	id := func(class timeline.Class) spanID { return spanID{class, e.key, e.term} }
	switch e.kind {
	case evSend:
		m := describeMessage(e.msg)
		e.key, e.term = m.key, m.term
		switch m.name {
		case "QUESTION":
			l.begin(id(timeline.Election), e.at, "", "election at "+describeTerm(e.term))
		case "RELEASE":
			l.end(id(timeline.Election), e.at)
			l.end(id(timeline.Lease), e.at)
		}
	case evFetch:
		l.end(id(timeline.Election), e.at)
		if s := l.begin(id(timeline.Fetch), e.at, e.text, e.String()); e.on {
			s.Class = timeline.Alone
		}
	case evLease:
		l.begin(id(timeline.Lease), e.at, "", "lease at "+describeTerm(e.term)).To = e.until
	case evFetchEnd:
		s := l.end(id(timeline.Fetch), e.at)
		s.Tip += ": " + e.text
		switch fetchState(e.text) {
		case fetchFailed, fetchTimedOut:
			s.Class = timeline.Failed
		case fetchCancelled, fetchKilled:
			s.Class = timeline.Cancelled
		default:
		}
	default:
	}
}

// begin returns the open span with this id, which it makes if there is none.
func (l *lane) begin(id spanID, at time.Duration, label, tip string) *timeline.Span {
	if _, ok := l.open[id]; !ok {
		l.open[id] = len(l.Spans)
		l.Spans = append(l.Spans, timeline.Span{Class: id.class, Row: id.key, From: at, To: fsm.Never, Label: label, Tip: tip})
		if id.key != "" && !slices.Contains(l.Rows, id.key) {
			l.Rows = append(l.Rows, id.key)
		}
	}
	return &l.Spans[l.open[id]]
}

// end returns the span that it has ended, or nil.
func (l *lane) end(id spanID, at time.Duration) *timeline.Span {
	i, ok := l.open[id]
	if !ok {
		return nil
	}
	delete(l.open, id)
	l.Spans[i].To = min(l.Spans[i].To, at)
	return &l.Spans[i]
}

func (l *lane) endAll(at time.Duration) {
	for id := range l.open {
		l.end(id, at)
	}
}

func (l *lane) point(class timeline.Class, key string, e event) {
	id := spanID{class: class, key: key}
	l.begin(id, e.at, "", e.String())
	l.end(id, e.at)
}
