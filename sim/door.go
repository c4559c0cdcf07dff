package sim

import (
	"slices"
	"time"

	"github.com/leasecache/leasecache/fsm"
	"github.com/leasecache/leasecache/fsm/slots"
	"github.com/leasecache/leasecache/wire"
)

// wait is a request on one peer, from its arrival to its reply.
type wait struct {
	id      fsm.RequestID
	key     string
	read    wire.Read
	arrived time.Duration
	ended   bool
	// answer takes the reply. lost is called instead if the process ends first.
	answer func(wire.Reply)
	lost   func()
}

// serve handles a request as a front door does: a hit never enters the Machine.
func (p *peer) serve(wait *wait) {
	w := p.w
	wait.arrived = w.now
	w.historyOf(wait.key).lastRead = w.now
	p.lastRequest++
	wait.id = p.lastRequest
	p.waits = append(p.waits, wait)

	now := p.now()
	cut := p.cut != nil && p.cut[w.table.Index(slots.Of(wait.key))]
	if r := (store{p}).Get(wait.key); !cut && fsm.Fresh(r, now.Wall) {
		p.respond(fsm.Respond{Request: wait.id, Reply: wire.ValueReply(r, false)})
		return
	}
	p.carryOut(p.machine.Read(now, fsm.ReadRequest{ID: wait.id, Key: wait.key, Read: wait.read}))
	w.checkLimits(p)
}

func (p *peer) respond(e fsm.Respond) {
	wait := p.endWait(e.Request)
	if wait == nil {
		p.w.violate("P6", "", "%s answered a request that it had already answered", p.name)
		return
	}
	p.w.note(event{kind: evReply, peer: p, key: wait.key, term: e.Reply.Term, text: describeReply(&e.Reply)})
	p.w.checkReply(p, wait, &e.Reply)
	wait.answer(e.Reply)
}

// withdraw is what a caller that gives up does.
func (p *peer) withdraw(wait *wait) {
	if !wait.ended {
		p.carryOut(p.machine.Withdraw(p.now(), wait.id))
		p.endWait(wait.id)
	}
}

func (p *peer) endWait(id fsm.RequestID) *wait {
	i := slices.IndexFunc(p.waits, func(w *wait) bool { return w.id == id })
	if i < 0 {
		return nil
	}
	wait := p.waits[i]
	wait.ended, p.waits = true, slices.Delete(p.waits, i, i+1)
	return wait
}
