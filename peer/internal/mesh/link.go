package mesh

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/leasecache/leasecache/fsm/slots"
	"github.com/leasecache/leasecache/wire"
	"github.com/leasecache/leasecache/wire/zmq"
)

// link is the outgoing connection to one peer. It is the zmq.Handler of each
// connection in turn, on which nothing but that peer's Hello arrives.
type link struct {
	mesh   *Mesh
	peer   slots.Peer
	url    string
	dialer *zmq.Dealer
	bulk   *bulkLink
	// conn is set once our Hello is queued. Messages may follow that at once,
	// since the other end checks the Hello before it reads them.
	conn atomic.Pointer[zmq.Conn]
	// refusal is what was last logged about the peer, on the dialer's goroutine.
	refusal string

	mu   sync.Mutex
	api  string
	down error
}

func (l *link) dial(opts zmq.Options) {
	address, bulk := strings.TrimPrefix(l.url, "tcp://"), opts
	bulk.MaxQueue, bulk.Silence = bulkWindow, bulkSilence
	l.bulk.dialer = zmq.Dial(address, bulk, l.bulk.connect, nil)
	l.dialer = zmq.Dial(address, opts, l.connect, func(err error) { l.setState("", err) })
}

// redial cuts short the back-off of whichever connection is down.
func (l *link) redial() {
	if _, down := l.state(); down != nil {
		l.dialer.Redial()
	}
	if l.bulk.conn.Load() == nil {
		l.bulk.dialer.Redial()
	}
}

func (l *link) connect(conn *zmq.Conn) zmq.Handler {
	if err := l.mesh.send(conn, l.url, &l.mesh.cfg.Hello); err != nil {
		conn.Close()
	}
	l.conn.Store(conn)
	return l
}

func (l *link) Message(frames [][]byte) {
	hello, err := l.check(frames)
	if err != nil {
		l.setState("", err)
		l.conn.Load().Close()
		if err.Error() != l.refusal {
			l.refusal = err.Error()
			l.mesh.cfg.Log.Error().Str("other", l.url).Err(err).Msg("cannot work with a peer")
		}
		return
	}
	l.refusal = ""
	l.setState(hello.API, nil)
	if l.bulk.conn.Load() == nil {
		l.bulk.dialer.Redial()
	}
	l.mesh.cfg.Log.Info().Str("other", l.url).Str("id", hello.ID).Msg("connected to a peer")
	l.mesh.handler.Connected(l.peer)
}

func (l *link) check(frames [][]byte) (*wire.Hello, error) {
	env, err := wire.DecodeEnvelope(frames)
	if err != nil || env.Message == nil {
		return nil, errors.New("what answers there is no peer port: list each founder's --url in --peers, not its API address")
	}
	p, hello, err := l.mesh.greet(env)
	if err == nil && p != l.peer {
		err = fmt.Errorf("it calls itself %q: list each founder in --peers once, as its own --url spells it", env.Sender)
	}
	return hello, err
}

func (l *link) Closed(err error) {
	l.conn.Store(nil)
	if _, down := l.state(); down != nil {
		return
	}
	l.setState("", err)
	if !errors.Is(err, zmq.ErrClosed) {
		// The bulk link would take far longer to notice.
		if conn := l.bulk.conn.Load(); conn != nil {
			conn.Close()
		}
		l.mesh.cfg.Log.Warn().Str("other", l.url).Err(err).Msg("lost the link to a peer")
	}
	l.mesh.handler.Disconnected(l.peer)
}

func (l *link) state() (api string, down error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.api, l.down
}

func (l *link) setState(api string, down error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.api, l.down = api, down
}
