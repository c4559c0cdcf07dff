package mesh

import (
	"fmt"

	"github.com/leasecache/leasecache/fsm/slots"
	"github.com/leasecache/leasecache/wire"
	"github.com/leasecache/leasecache/wire/zmq"
)

// incoming is a link that another peer has dialled.
type incoming struct {
	mesh    *Mesh
	conn    *zmq.Conn
	greeted bool
	from    slots.Peer
}

func (m *Mesh) accept(conn *zmq.Conn) zmq.Handler { return &incoming{mesh: m, conn: conn} }

func (in *incoming) Message(frames [][]byte) {
	if err := in.handle(frames); err != nil {
		in.conn.Close()
		in.mesh.strangers.Error().Stringer("from", in.conn.RemoteAddr()).Err(err).Msg("refused a link to the peer port")
	}
}

func (in *incoming) handle(frames [][]byte) error {
	m := in.mesh
	env, err := wire.DecodeEnvelope(frames)
	if packed, ok := env.Message.(*wire.Packed); ok && in.greeted {
		env.Message, err = m.unpack(packed)
	}
	switch {
	case err != nil && !in.greeted:
		return fmt.Errorf("%w: clients must use the API port, not the peer port", err)
	case err != nil:
		return err
	case !in.greeted:
		return in.greet(env)
	case env.Sender != m.URL(in.from):
		return fmt.Errorf("the link of %s carried a message from %q", m.URL(in.from), env.Sender)
	case env.Message != nil && (env.Target == m.URL(m.cfg.Self) || env.Target == wire.AnyPeer):
		m.handler.Receive(in.from, env.Message)
	}
	return nil
}

func (in *incoming) greet(env wire.Envelope) error {
	m := in.mesh
	from, hello, err := m.greet(env)
	if hello != nil {
		// Also on a refusal, so that the other peer can tell its operator why.
		_ = m.send(in.conn, env.Sender, &m.cfg.Hello)
	}
	if err != nil {
		return err
	}
	in.greeted, in.from = true, from
	m.links[from].redial()
	m.handler.Connected(from)
	return nil
}

func (*incoming) Closed(error) {}
