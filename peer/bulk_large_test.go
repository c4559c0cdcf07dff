package peer_test

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/bits"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/leasecache/leasecache/peer"
	"github.com/leasecache/leasecache/wire"
	"github.com/leasecache/leasecache/wire/zmq"
)

const (
	coldKeys = 40
	coldSize = 1<<20 + 1
)

// loadCodec packs values that are all zeros, and shows when a whole one is loaded.
type loadCodec struct {
	// loaded has a bit for each key, whose number its size gives away. A read that is
	// repeated after a stall loads its value again, and that is not counted.
	loaded atomic.Uint64
	onLoad atomic.Pointer[func()]
}

func (*loadCodec) ID() uint8 { return 201 }

func (*loadCodec) Compress(dst, src []byte) []byte {
	if slices.ContainsFunc(src, func(b byte) bool { return b != 0 }) {
		return append(dst, src...)
	}
	return binary.AppendUvarint(dst, uint64(len(src)))
}

func (c *loadCodec) Decompress(src []byte, _ int) ([]byte, error) {
	size, _ := binary.Uvarint(src)
	c.loaded.Or(1 << (size - coldSize))
	if onLoad := c.onLoad.Load(); onLoad != nil {
		(*onLoad)()
	}
	return make([]byte, size), nil
}

// startCold returns a cluster whose memory is too small for the values of keys,
// which are on the same replicas' disks.
func startCold(t *testing.T, peers, replicas int) (c *cluster, codec *loadCodec, keys []string) {
	heavy(t)
	codec, keys = new(loadCodec), numbered("{cold}", coldKeys)
	c = startCluster(t, peers, peer.Config{Replicas: replicas, MaxMemory: 1 << 20, Compression: codec})
	for i, key := range keys {
		require.NoError(t, c.peers[0].Set(t.Context(), key, make([]byte, coldSize+i), peer.All))
	}
	for i := range c.peers {
		c.stop(i)
	}
	c.startAll()
	return c, codec, keys
}

// dialForBatches is dial with room for the frames of a batch's reply.
func dialForBatches(t *testing.T, url string) *dealer {
	d := &dealer{t: t, messages: make(chan [][]byte, 100), closed: make(chan error, 1000)}
	conns := make(chan *zmq.Conn, 1000)
	endpoint := zmq.Dial(strings.TrimPrefix(url, "tcp://"), zmq.Options{Silence: patience, MaxFrames: wire.MaxFrames}, func(c *zmq.Conn) zmq.Handler {
		conns <- c
		return d
	}, nil)
	t.Cleanup(endpoint.Close)
	d.conn = receive(t, conns)
	return d
}

func TestABatchIsKeptAliveBeforeItsValuesAreLoadedAndLoadsOnlyThoseThatFit(t *testing.T) {
	c, codec, keys := startCold(t, 2, 1)
	// One peer has the keys, and the other forwards.
	for _, p := range c.peers {
		for _, level := range []peer.Consistency{peer.One, peer.Quorum} {
			d, alive := dialForBatches(t, p.APIURL()), make(chan struct{})
			release := sync.OnceFunc(func() { close(alive) })
			defer release()
			codec.onLoad.Store(new(func() { <-alive }))
			codec.loaded.Store(0)
			batch := wire.Request{ID: []byte("id"), Op: wire.OpBatch, Batch: wire.Gets(keys, []peer.ReadOption{level})}
			require.NoError(t, d.conn.Send(new(wire.Encoder).Request(&batch)))
			require.Equal(t, wire.ReplyKeepAlive, d.reply().Type)
			release()

			types := map[wire.ReplyType]int{}
			for _, reply := range d.final().Batch {
				types[reply.Type]++
			}
			const fit = wire.DefaultMaxValue / coldSize
			assert.Equal(t, map[wire.ReplyType]int{wire.ReplyValue: fit, wire.ReplySeeOther: coldKeys - fit}, types)
			// A forwarder learns that its reply is full from the few that it asks for next.
			assert.LessOrEqual(t, bits.OnesCount64(codec.loaded.Load()), fit+4)
		}
	}
}

func TestAnHTTPBatchLoadsOnlyTheValuesThatFit(t *testing.T) {
	c, codec, keys := startCold(t, 1, 1)
	var operations []string
	for _, key := range keys {
		operations = append(operations, fmt.Sprintf(`{"op":"get","key":%q}`, key))
	}
	// A value that fills most of the answer keeps its JSON short.
	d, filler := webDoor{t, c.peers[0]}, `{"op":"get","key":"filler"}`
	require.NoError(t, d.peer.Set(t.Context(), "filler", slices.Repeat([]byte("v"), 11<<20)))
	_, statuses := d.batch("", append([]string{filler, filler}, operations...)...)
	assert.Equal(t, slices.Concat(slices.Repeat([]int{http.StatusOK}, 3), slices.Repeat([]int{http.StatusRequestEntityTooLarge}, coldKeys-1)), statuses)
	assert.Equal(t, 1, bits.OnesCount64(codec.loaded.Load()))
}

func TestABulkGetLetsOtherEventsInBetweenItsLoads(t *testing.T) {
	c, codec, keys := startCold(t, 1, 1)
	p := c.peers[0]
	// Stats needs the lock that the first load is made under.
	stats := make(chan struct{})
	ask := sync.OnceFunc(func() {
		go func() {
			p.Stats()
			close(stats)
		}()
	})
	var between atomic.Bool
	codec.onLoad.Store(new(func() {
		ask()
		select {
		case <-stats:
			between.Store(true)
		case <-time.After(50 * time.Millisecond):
		}
	}))
	for _, r := range p.GetMany(t.Context(), keys, peer.Quorum) {
		require.NoError(t, r.Err)
	}
	assert.True(t, between.Load())
}

func TestABulkGetOfManyLargeValuesOnDiskReturnsThemAll(t *testing.T) {
	c, _, keys := startCold(t, 3, 3)
	for door, w := range writersAt(t, c.peers[0]) {
		for _, level := range []peer.Consistency{peer.One, peer.Quorum} {
			results := w.GetMany(t.Context(), append(keys, "absent"), level)
			require.Len(t, results, coldKeys+1)
			for i, r := range results[:coldKeys] {
				require.NoError(t, r.Err, door)
				require.Equal(t, coldSize+i, len(r.Value), door)
			}
			assert.ErrorIs(t, results[coldKeys].Err, peer.ErrNotFound, door)
		}
	}
}

func TestAnItemThatIsTooLargeForThePeerFailsAlone(t *testing.T) {
	t.Parallel()
	p := startAlone(t, peer.Config{API: anyAPI, MaxValue: 1000})
	errs := newClient(t, p.APIURL()).SetMany(t.Context(), []peer.Item{{Key: "a"}, {Key: "b", Value: make([]byte, 1<<20)}, {Key: "c"}})
	assert.ErrorIs(t, errs[1], peer.ErrTooLarge)
	assert.NoError(t, errors.Join(errs[0], errs[2]))
}
