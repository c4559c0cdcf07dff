package mesh

import (
	"bytes"
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/leasecache/leasecache/wire"
	"github.com/leasecache/leasecache/wire/compress"
	"github.com/leasecache/leasecache/wire/zmq"
)

const (
	// maxBulkQueue bounds the bytes that wait for one peer, and bulkWindow those
	// of them that have been handed to the connection.
	maxBulkQueue = 64 << 20
	bulkWindow   = 1 << 20
	// bulkSilence allows for a receiver that waits for its disk.
	bulkSilence = 30 * time.Second
	// packFrom is the size from which a message is compressed.
	packFrom = 2 << 10
)

// bulkLink is the second connection to a peer, for messages with records. They
// can be large and must wait for the receiver's disk, and nothing that a lease
// depends on may queue behind them. It is the zmq.Handler of each connection.
type bulkLink struct {
	*link
	dialer *zmq.Dealer
	conn   atomic.Pointer[zmq.Conn]
	// packs is set once the peer has said that it can read this one's codec.
	packs atomic.Bool
	// greeted belongs to the dialer's goroutine.
	greeted bool

	mu    sync.Mutex
	queue []*parcel
	// queued keeps a message that is repeated from being queued twice.
	queued map[wire.Message]bool
	bytes  int
}

// parcel is a message that waits, for one peer or several.
type parcel struct {
	msg   wire.Message
	epoch uint64
	size  int
	// packed returns what is sent to a peer that can read it.
	packed func() wire.Message
}

func newParcel(msg wire.Message, epoch uint64, size int, codecs *compress.Set) *parcel {
	return &parcel{msg, epoch, size, sync.OnceValue(func() wire.Message {
		if id, data := codecs.Pack(wire.Flatten(msg)); id != 0 {
			return &wire.Packed{Codec: id, Data: data}
		}
		return msg
	})}
}

func (b *bulkLink) connect(conn *zmq.Conn) zmq.Handler {
	if err := b.mesh.send(conn, b.url, 0, b.mesh.hello.Load()); err != nil {
		conn.Close()
	}
	b.greeted = false
	b.packs.Store(false)
	b.conn.Store(conn)
	return b
}

// Message takes the peer's Hello. The other link reports a disagreement, and hears all else.
func (b *bulkLink) Message(frames [][]byte) {
	if b.greeted {
		return
	}
	remote, err := b.check(b.conn.Load(), frames)
	if b.greeted = true; err != nil {
		b.conn.Load().Close()
		return
	}
	id := b.mesh.cfg.Compression.ID()
	b.packs.Store(id != 0 && bytes.IndexByte(remote.Hello.Codecs, id) >= 0)
}

func (b *bulkLink) Closed(error) { b.conn.Store(nil) }

// send keeps messages in order, and never waits: compressing is left to a goroutine.
func (b *bulkLink) send(epoch uint64, msg wire.Message) error {
	conn, size := b.conn.Load(), wire.Size(msg)
	if conn == nil {
		return zmq.ErrClosed
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	idle := len(b.queue) == 0
	if idle && size < packFrom {
		if err := b.mesh.send(conn, b.url, epoch, msg); !errors.Is(err, zmq.ErrFull) {
			return err
		}
	}
	switch {
	case b.queued[msg]:
		return nil
	case b.bytes >= maxBulkQueue:
		return zmq.ErrFull
	case idle && !b.mesh.spawn(b.drain):
		return zmq.ErrClosed
	}
	// The same message often goes to each replica in turn, and is compressed once.
	p := b.mesh.lastParcel.Load()
	if p == nil || p.msg != msg || p.epoch != epoch {
		p = newParcel(msg, epoch, size, b.mesh.cfg.Compression)
		b.mesh.lastParcel.Store(p)
	}
	b.queue, b.queued[msg], b.bytes = append(b.queue, p), true, b.bytes+size
	return nil
}

func (b *bulkLink) drain(ctx context.Context) {
	var enc wire.Encoder
	for p := b.next(nil); p != nil; p = b.next(p) {
		conn, msg := b.conn.Load(), p.msg
		if conn == nil || ctx.Err() != nil {
			continue
		}
		if p.size >= packFrom && b.packs.Load() {
			msg = p.packed()
		}
		// What is lost here is repeated by whoever sent it.
		_ = conn.SendWait(ctx, enc.Envelope(b.mesh.envelope(b.url, p.epoch, msg)))
	}
}

// next takes done, if set, off the queue, and returns what is then first.
func (b *bulkLink) next(done *parcel) *parcel {
	b.mu.Lock()
	defer b.mu.Unlock()
	if done != nil {
		b.queue[0], b.queue, b.bytes = nil, b.queue[1:], b.bytes-done.size
		delete(b.queued, done.msg)
		b.mesh.lastParcel.CompareAndSwap(done, nil)
	}
	if len(b.queue) == 0 {
		return nil
	}
	return b.queue[0]
}

// unpack returns the message inside a Packed one.
func (m *Mesh) unpack(p *wire.Packed) (wire.Message, error) {
	flat, err := m.cfg.Compression.Unpack(p.Codec, p.Data, m.maxMessage())
	if err != nil {
		return nil, err
	}
	return wire.Unflatten(flat)
}
