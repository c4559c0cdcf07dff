package fsm

import (
	"slices"

	"github.com/leasecache/leasecache/fsm/slots"
	"github.com/leasecache/leasecache/wire"
)

// messageOverhead is about what a message takes, apart from its key and record.
const messageOverhead = 128

// outbox gathers an event's messages about writes and checks, so that a bulk
// request costs one message for each peer.
type outbox []parcel

type parcel struct {
	to       slots.Peer
	messages []wire.Message
	page     page
}

// page counts what has been put in one message.
type page struct{ items, bytes int }

func (p *page) add(size int) { p.items, p.bytes = p.items+1, p.bytes+size+messageOverhead }
func (p *page) full() bool   { return p.items >= wire.MaxBatch || p.bytes >= wire.PageBytes }

// post sends a message with a key and record of the given size, by the end of the event.
func (m *Machine) post(to slots.Peer, msg wire.Message, size int) {
	if size >= wire.PageBytes/4 {
		m.send(to, msg)
		return
	}
	i := slices.IndexFunc(m.outbox, func(p parcel) bool { return p.to == to })
	if i < 0 {
		i, m.outbox = len(m.outbox), append(m.outbox, parcel{to: to})
	}
	p := &m.outbox[i]
	p.messages = append(p.messages, msg)
	if p.page.add(size); p.page.full() {
		m.sendParcel(p)
	}
}

func (m *Machine) sendParcel(p *parcel) {
	switch len(p.messages) {
	case 0:
	case 1:
		m.send(p.to, p.messages[0])
	default:
		m.send(p.to, &wire.Bundle{Messages: p.messages})
	}
	*p = parcel{to: p.to}
}

func (m *Machine) flushOutbox() {
	for i := range m.outbox {
		m.sendParcel(&m.outbox[i])
	}
	m.outbox = m.outbox[:0]
}
