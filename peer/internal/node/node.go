// Package node runs one peer's state machine: it feeds it events, carries out
// its effects, and offers the operations that every front door translates to.
package node

import (
	"context"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/leasecache/leasecache/fsm"
	"github.com/leasecache/leasecache/fsm/slots"
	"github.com/leasecache/leasecache/peer/internal/mesh"
	"github.com/leasecache/leasecache/storage"
	"github.com/leasecache/leasecache/wire"
	"github.com/leasecache/leasecache/wire/retry"
)

// Config is what a Node is made from.
type Config struct {
	// Machine needs no Store, Rand or Policy: the Node supplies them.
	Machine  fsm.Config
	ID       string
	MaxValue int
	Sources  Sources
	Store    *storage.Store
	Mesh     *mesh.Mesh
	Log      zerolog.Logger
}

// Node is a running peer without its front doors. It is safe for concurrent use.
type Node struct {
	cfg Config
	// epoch is the origin of the machine's monotonic clock.
	epoch time.Time
	// life ends when the Node stops.
	life context.Context
	end  context.CancelFunc
	// noisy is for what can happen to many keys at once.
	noisy  zerolog.Logger
	caller *retry.Caller
	// relays are the requests that other peers have forwarded to this one.
	relays Replies

	// cut marks the ranges whose hits must go through the machine, or is nil.
	cut atomic.Pointer[[]bool]
	// forwarding counts the requests that this peer has passed on, and turn
	// spreads redirects over the replicas.
	forwarding atomic.Int64
	turn       atomic.Uint64

	// mu is held for each event and its effects, none of which waits for
	// the network or a source.
	mu          sync.Mutex
	machine     *fsm.Machine
	timer       *time.Timer
	timerAt     time.Duration
	lastRequest fsm.RequestID
	// answer receives the reply to the request that is being made, if that comes
	// at once. Later ones go through waits.
	answer  *wire.Reply
	waits   map[fsm.RequestID]chan wire.Reply
	fetches map[string]*fetch
	// fetching counts the fetch goroutines, cancelled ones too, and drained is
	// closed when the last has ended after a stop.
	fetching int
	drained  chan struct{}
}

// New starts a Node. It should then be made the handler of its Mesh.
func New(cfg Config) *Node {
	n := &Node{
		cfg: cfg, epoch: time.Now(), caller: retry.NewCaller(), timerAt: fsm.Never,
		noisy:   cfg.Log.Sample(&zerolog.BurstSampler{Burst: 10, Period: time.Second}),
		waits:   make(map[fsm.RequestID]chan wire.Reply),
		fetches: make(map[string]*fetch),
	}
	n.life, n.end = context.WithCancel(context.Background())
	cfg.Machine.Store = cfg.Store
	cfg.Machine.Rand = rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64()))
	cfg.Machine.Policy = n.policy
	n.machine = fsm.New(cfg.Machine, n.now())
	n.timer = time.AfterFunc(fsm.Never, n.tick)
	n.tick()
	return n
}

func (n *Node) now() fsm.Time {
	t := time.Now()
	return fsm.Time{Mono: t.Sub(n.epoch), Wall: wire.Millis(t.UnixMilli())}
}

// step runs one event of the machine.
func (n *Node) step(event func(now fsm.Time) []fsm.Effect) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.carryOut(event(n.now()))
}

func (n *Node) tick() {
	n.step(func(now fsm.Time) []fsm.Effect {
		n.timerAt = fsm.Never
		return n.machine.Tick(now)
	})
}

// carryOut needs mu.
func (n *Node) carryOut(effects []fsm.Effect) {
	for _, effect := range effects {
		switch e := effect.(type) {
		case fsm.Send:
			// The machine repeats what goes unanswered.
			_ = n.cfg.Mesh.Send(e.To, e.Message)
		case fsm.Respond:
			n.respond(e)
		case fsm.StartFetch:
			n.startFetch(e)
		case fsm.ExtendLease:
			n.extendLease(e)
		case fsm.CancelFetch:
			n.cancelFetch(e)
		case fsm.Sync:
			n.cfg.Store.Sync(n.synced)
		case fsm.Partition:
			n.partition(e.Cut)
		}
	}
	if due := n.machine.NextTick(); due < n.timerAt {
		n.timerAt = due
		n.timer.Reset(due - time.Since(n.epoch))
	}
}

func (n *Node) synced(err error) {
	if err == nil {
		n.step(n.machine.Synced)
	} else if !n.Stopped() {
		n.noisy.Error().Err(err).Msg("cannot sync the data directory, and so cannot vote")
	}
}

func (n *Node) partition(cut []bool) {
	if cut == nil {
		n.cut.Store(nil)
		n.cfg.Log.Info().Msg("in reach of a majority for every slot")
		return
	}
	n.cut.Store(&cut)
	n.cfg.Log.Warn().Strs("unreachable", n.cfg.Mesh.Unreachable()).Msg("partitioned: no majority of some slots' replicas answers")
}

// Receive implements mesh.Handler.
func (n *Node) Receive(from slots.Peer, msg wire.Message) {
	switch msg := msg.(type) {
	case *wire.Forward:
		n.onForward(from, msg)
		return
	case *wire.Forwarded:
		n.caller.Deliver(msg.Reply)
		return
	case *wire.Probe:
		n.onProbe(msg)
		return
	case *wire.Update:
		if n.cfg.Store.WaitRoom(n.life) != nil {
			return
		}
	}
	n.step(func(now fsm.Time) []fsm.Effect { return n.machine.Receive(now, from, msg) })
}

// Connected implements mesh.Handler.
func (n *Node) Connected(p slots.Peer) {
	n.step(func(now fsm.Time) []fsm.Effect { return n.machine.Connected(now, p) })
	n.caller.Up()
}

// Disconnected implements mesh.Handler.
func (n *Node) Disconnected(p slots.Peer) { n.caller.Lost(n.cfg.Mesh.URL(p)) }

// APIs returns the URLs of the ZeroMQ front doors in reach.
func (n *Node) APIs() []string { return n.cfg.Mesh.APIs() }

// Ready returns nil if the peer can vote and serve, and otherwise says why not.
func (n *Node) Ready() error {
	n.mu.Lock()
	now := n.now()
	n.carryOut(n.machine.Tick(now))
	ready := n.machine.Ready(now)
	n.mu.Unlock()
	switch {
	case ready:
		return nil
	case n.Stopped():
		return errStopped()
	case n.cut.Load() == nil:
		return wire.ErrNoQuorum.Errorf("the peer has just started, and waits one lease before it votes")
	}
	why := append([]string{"the peer cannot reach a majority of its slots' replicas"}, n.cfg.Mesh.Unreachable()...)
	return wire.ErrNoQuorum.Errorf("%s", strings.Join(why, "; "))
}

// Stats returns the machine's counts.
func (n *Node) Stats() fsm.Stats {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.machine.Stats()
}
