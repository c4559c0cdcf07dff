package sim

import (
	"slices"
	"time"

	"github.com/leasecache/leasecache/fsm"
	"github.com/leasecache/leasecache/wire"
)

// wait is a request on one peer, from its arrival to its reply.
type wait struct {
	*request
	id      fsm.RequestID
	arrived time.Duration
	over    bool
	// answer takes the reply. lost is called instead if the process ends first.
	answer func(wire.Reply)
	lost   func()
}

// serve handles a request as a front door does: a hit never enters the Machine.
func (p *peer) serve(wait *wait, req *wire.Request) {
	w, now := p.w, p.now()
	w.lastRequest++
	wait.id, wait.arrived = w.lastRequest, w.now
	p.waits = append(p.waits, wait)
	w.noteServing(p, wait)

	if req.Op == wire.OpGet && req.Read.Local() {
		if r := p.machine.Hit(req.Key, now.Wall); r != nil {
			p.respond(fsm.Respond{Request: wait.id, Reply: wire.ValueReply(r, false)})
			return
		}
	}
	p.carryOut(p.machine.Request(now, fsm.Request{ID: wait.id, Op: req.Op, Key: req.Key, Read: req.Read, Write: req.Write, Edit: req.Edit}))
	w.checkLimits(p)
}

func (p *peer) respond(e fsm.Respond) {
	wait := p.endWait(e.Request)
	if wait == nil {
		p.w.violate("P6", "", "%s answered a request that it had already answered", p.name)
		return
	}
	p.w.note(event{kind: evReply, peer: p, key: wait.about(), term: e.Reply.Term, text: describeReply(&e.Reply), request: wait.request})
	p.w.checkReply(p, wait, &e.Reply)
	wait.answer(e.Reply)
}

// withdraw is what a caller that gives up does.
func (p *peer) withdraw(wait *wait) {
	if !wait.over {
		p.carryOut(p.machine.Withdraw(p.now(), wait.id))
		p.endWait(wait.id)
		if !wait.Read.Local() {
			p.w.historyOf(wait.Key).lastRead = p.w.now
		}
	}
}

func (p *peer) endWait(id fsm.RequestID) *wait {
	i := slices.IndexFunc(p.waits, func(w *wait) bool { return w.id == id })
	if i < 0 {
		return nil
	}
	wait := p.waits[i]
	wait.over, p.waits = true, slices.Delete(p.waits, i, i+1)
	return wait
}
