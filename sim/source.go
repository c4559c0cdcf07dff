package sim

import (
	"slices"
	"strconv"
	"time"

	"github.com/leasecache/leasecache/fsm"
	"github.com/leasecache/leasecache/wire"
)

// source is how fetches go. Rates are in thousandths.
type source struct {
	// A fetch takes between least and most.
	least, most                         time.Duration
	failures, hangs, notFound, noStores int
	// retryAfter, if set, comes with each failure.
	retryAfter time.Duration
	// deaf is the rate of fetches that ignore their context.
	deaf int
	// tags, if set, gives each value its tags.
	tags func() []string
}

// fetch is one call of the source.
type fetch struct {
	peer  *peer
	key   string
	term  wire.Term
	alone bool
	// epoch is that of its peer's table when it began.
	epoch uint64
	// value is "v1" for a key's first fetch, and so on.
	value   string
	outcome fsm.Outcome
	// until is the end of the lease, and timeout that of the fetch, by the peer's clock.
	until, timeout time.Duration
	began, ended   time.Duration
	state          fetchState
}

// fetchState is "running" for as long as the fetch's context is live.
type fetchState string

const (
	fetchRunning   fetchState = "running"
	fetchDone      fetchState = "done"
	fetchFailed    fetchState = "failed"
	fetchTimedOut  fetchState = "timed out"
	fetchCancelled fetchState = "cancelled"
	fetchKilled    fetchState = "killed"
)

func (p *peer) startFetch(e fsm.StartFetch) {
	w, src := p.w, &p.w.source
	f := &fetch{
		peer: p, key: e.Key, term: e.Term, alone: e.Alone, until: e.Until, began: w.now, state: fetchRunning,
		timeout: p.now().Mono + w.setup.fetchTimeout, epoch: p.disk.table.Epoch(),
		value: "v" + strconv.Itoa(len(w.historyOf(e.Key).fetches)+1),
	}
	f.outcome = w.outcome(f)
	w.count(countFetches)
	w.note(event{kind: evFetch, peer: p, key: f.key, term: f.term, text: f.value, on: f.alone})
	p.fetches = append(p.fetches, f)
	w.checkFetch(f)
	if f.alone {
		w.count(countAlone)
	} else {
		p.watchLease(f)
	}

	w.committed()

	takes := w.rand.between(src.least, src.most)
	if w.rand.chance(src.hangs) {
		takes = w.setup.fetchTimeout + w.rand.spread(2*w.setup.lease)
	}
	deaf := w.rand.chance(src.deaf)
	p.after(takes, func() {
		if f.state == fetchRunning || deaf {
			p.finishFetch(f)
		}
	})
}

func (w *world) outcome(f *fetch) fsm.Outcome {
	switch src := &w.source; {
	case w.rand.chance(src.failures):
		return fsm.Outcome{Err: wire.ErrSourceFailed.Errorf("%s failed", f.value), RetryAfter: src.retryAfter}
	case w.rand.chance(src.notFound):
		return fsm.Outcome{Record: wire.Record{Kind: wire.KindNotFound}, TTL: w.setup.ttl}
	default:
		out := fsm.Outcome{Record: wire.Record{Value: []byte(f.value)}, TTL: w.setup.ttl, NoStore: w.rand.chance(src.noStores)}
		if src.tags != nil {
			out.Record.Tags = src.tags()
		}
		return out
	}
}

// finishFetch reports an outcome, whether or not it is still wanted.
func (p *peer) finishFetch(f *fetch) {
	now := p.now()
	switch {
	case f.state != fetchRunning || now.Mono >= min(f.until, f.timeout):
		// After a pause, it is for the Machine to notice that the fetch is overdue.
		p.w.count(countLateResults)
	case f.outcome.Err != nil:
		p.endFetch(f, fetchFailed)
	default:
		p.endFetch(f, fetchDone)
	}
	p.carryOut(p.machine.FetchDone(now, f.key, f.term, f.outcome))
}

func (p *peer) endFetch(f *fetch, state fetchState) {
	f.state, f.ended = state, p.w.now
	if state == fetchFailed || state == fetchTimedOut {
		p.w.count(countFailures)
	}
	p.fetches = slices.DeleteFunc(p.fetches, func(g *fetch) bool { return g == f })
	p.w.note(event{kind: evFetchEnd, peer: p, key: f.key, term: f.term, text: string(state)})
}

// running returns the fetches whose contexts are live.
func (w *world) running() []*fetch {
	var fetches []*fetch
	for _, p := range w.peers {
		if p.up() {
			fetches = append(fetches, p.fetches...)
		}
	}
	return fetches
}

func (p *peer) fetchOf(key string, term wire.Term) *fetch {
	if i := slices.IndexFunc(p.fetches, func(f *fetch) bool { return f.key == key && f.term == term }); i >= 0 {
		return p.fetches[i]
	}
	return nil
}

func (p *peer) extendLease(e fsm.ExtendLease) {
	if f := p.fetchOf(e.Key, e.Term); f != nil {
		f.until = e.Until
		p.watchLease(f)
	}
}

// watchLease is the timer by which a real peer cancels a fetch itself. It races
// the Machine's own, so only some runs have it.
func (p *peer) watchLease(f *fetch) {
	until := f.until
	p.w.note(event{kind: evLease, peer: p, key: f.key, term: f.term, until: p.clock.when(p.origin + until)})
	if !p.w.setup.watchdog {
		return
	}
	p.at(until-1, func() {
		if f.state == fetchRunning && f.until == until {
			p.cancelFetch(fsm.CancelFetch{Key: f.key, Term: f.term, Reason: fsm.LeaseLapsed})
			p.carryOut(p.machine.FetchLapsed(p.now(), f.key, f.term))
		}
	})
}

func (p *peer) cancelFetch(e fsm.CancelFetch) {
	f := p.fetchOf(e.Key, e.Term)
	switch {
	case f == nil:
	case e.Reason == fsm.FetchTimedOut:
		p.endFetch(f, fetchTimedOut)
	default:
		if e.Reason == fsm.LeaseLapsed {
			p.w.count(countLapses)
		}
		p.endFetch(f, fetchCancelled)
	}
}
