package peer

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/leasecache/leasecache/fsm"
	"github.com/leasecache/leasecache/fsm/slots"
	"github.com/leasecache/leasecache/peer/internal/httpdoor"
	"github.com/leasecache/leasecache/peer/internal/mesh"
	"github.com/leasecache/leasecache/peer/internal/node"
	"github.com/leasecache/leasecache/peer/internal/zmqdoor"
	"github.com/leasecache/leasecache/source"
	"github.com/leasecache/leasecache/storage"
	"github.com/leasecache/leasecache/wire"
	"github.com/leasecache/leasecache/wire/compress"
)

const (
	// maxWaiters bounds the requests that wait on one peer.
	maxWaiters = 100_000
	// aloneShare is the part of MaxMemory that a peer in FetchAlone mode sets
	// aside for what it fetches alone.
	aloneShare = 8
	// collectEvery is how often dead entries, stubs and marks are looked for.
	collectEvery = 10 * time.Second
	// maxOffset is how far apart the replicas' clocks are taken to be, at most.
	maxOffset = 5 * time.Minute
)

// Start opens a peer's data directory and ports, and returns without waiting
// for other peers. A read that is made before the peer is ready waits for that.
// ctx bounds only the start: the peer runs until Close.
func Start(ctx context.Context, cfg Config) (*Peer, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	cfg, err := cfg.settled()
	if err != nil {
		return nil, err
	}
	codecs, err := compress.NewSet(cfg.Compression, cfg.ReadCodecs...)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrConfig, err)
	}
	p := &Peer{cfg: cfg, codecs: codecs, log: zerolog.Nop()}
	if cfg.Logger != nil {
		p.log = *cfg.Logger
	}
	p.close = sync.OnceValue(p.stop)

	if p.ports, err = listen(ctx, &cfg); err != nil {
		return nil, err
	}
	p.store, err = storage.Open(storage.Options{
		Dir: cfg.DataDir, MaxMemory: cfg.MaxMemory - cfg.aloneBytes(), MaxDisk: cfg.MaxDisk, Compression: codecs, Log: p.log,
	})
	if err == nil {
		if err = p.run(); err != nil {
			err = errors.Join(err, p.store.Close())
		}
	}
	if err != nil {
		p.ports.close()
		return nil, err
	}
	return p, nil
}

func (c *Config) aloneBytes() int64 {
	if c.WhenPartitioned == FetchAlone {
		return c.MaxMemory / aloneShare
	}
	return 0
}

func (c *Config) maxOffset() time.Duration {
	if c.Replicas == 1 {
		return 0
	}
	return maxOffset
}

// run starts everything on the open store and ports. If it fails, it has started nothing.
func (p *Peer) run() error {
	cfg := &p.cfg
	table, err := slots.Found(len(cfg.Peers), cfg.Replicas)
	if err != nil {
		return err
	}
	bind, err := checkPlace(p.store, cfg)
	if err != nil {
		return err
	}
	if cfg.Replicas == 1 {
		// It needs nobody's agreement to fetch and store.
		if err := bind(); err != nil {
			return err
		}
	}
	if cfg.ID, err = identify(p.store, cfg.ID); err != nil {
		return err
	}
	wait, settle, err := restartWait(p.store, cfg.Lease)
	if err != nil {
		return err
	}
	self := slots.Peer(slices.Index(cfg.Peers, cfg.URL))
	p.mesh = mesh.New(mesh.Config{Self: self, Hello: p.hello(), Admit: sync.OnceValue(bind), Compression: p.codecs, Log: p.log})
	p.node, err = node.New(node.Config{
		Machine: fsm.Config{
			Self: self, Table: table, Lease: cfg.Lease, RestartWait: wait, WhenPartitioned: cfg.WhenPartitioned,
			MaxFetches: cfg.MaxFetches, MaxWaiters: maxWaiters, MaxAloneBytes: int(cfg.aloneBytes()),
			CollectEvery: min(collectEvery, cfg.TombstoneGrace/4), Grace: cfg.TombstoneGrace, MaxOffset: cfg.maxOffset(),
		},
		Sources: node.Sources{Default: source.Route{
			Source: cfg.Source, TTL: cfg.TTL, MaxStale: cfg.MaxStale, NegativeTTL: cfg.NegativeTTL, FetchTimeout: cfg.FetchTimeout,
		}},
		ID: cfg.ID, MaxValue: cfg.MaxValue, Store: p.store, Mesh: p.mesh, Log: p.log,
	})
	if err != nil {
		p.mesh.Close()
		return err
	}
	if settle != nil {
		// If it fails, the next start merely waits longer than it need.
		p.settle = time.AfterFunc(wait, func() { _ = settle() })
	}
	p.openPorts()
	p.log.Info().Str("id", cfg.ID).Str("url", cfg.URL).Str("api", p.APIURL()).Str("http", p.HTTPURL()).
		Int("founders", len(cfg.Peers)).Int("replicas", cfg.Replicas).Msg("peer started")
	return nil
}

func (p *Peer) hello() wire.Hello {
	return wire.Hello{
		Version: wire.Version, Cluster: mesh.ClusterID(p.cfg.Peers), ID: p.cfg.ID, API: p.APIURL(),
		Lease: p.cfg.Lease, Replicas: uint64(p.cfg.Replicas), MaxValue: uint64(p.cfg.MaxValue), Founders: p.cfg.Peers,
		Codecs: p.codecs.Readable(),
	}
}

func (p *Peer) openPorts() {
	if ln := p.ports.peer; ln != nil {
		p.mesh.Open(ln.Listener, p.node)
	}
	if ln := p.ports.api; ln != nil {
		p.doors = append(p.doors, zmqdoor.Open(ln.Listener, p.node))
	}
	if ln := p.ports.http; ln != nil {
		p.doors = append(p.doors, httpdoor.Open(ln.Listener, p.node, p.log))
	}
}

// stop goes from the inside out: leases are released and waiters answered
// while the links and doors can still carry that.
func (p *Peer) stop() error {
	p.node.Stop()
	if p.settle != nil {
		p.settle.Stop()
	}
	var closing sync.WaitGroup
	for _, door := range p.doors {
		closing.Go(door.Close)
	}
	p.mesh.Close()
	closing.Wait()
	if idle, ok := p.cfg.Source.(interface{ CloseIdleConnections() }); ok {
		idle.CloseIdleConnections()
	}
	err := p.store.Close()
	p.log.Info().Msg("peer stopped")
	return err
}
