package peer_test

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/leasecache/leasecache/peer"
	"github.com/leasecache/leasecache/source"
	"github.com/leasecache/leasecache/wire"
)

func incompressible(size int) []byte {
	value := make([]byte, size)
	_, _ = rand.Read(value) // It never fails.
	return value
}

func TestABulkCall(t *testing.T) {
	t.Parallel()
	for _, peers := range []int{3, 7} {
		t.Run(fmt.Sprint("on ", peers, " peers"), func(t *testing.T) {
			t.Parallel()
			var count counter
			router, err := source.NewRouter(
				source.Route{Prefix: "fetched ", Source: count.echo()},
				source.Route{Prefix: "broken ", Source: source.Func(func(context.Context, string) ([]byte, error) { return nil, errors.New("down") })},
			)
			require.NoError(t, err)
			testBulkCalls(t, startCluster(t, peers, peer.Config{Source: router, Replicas: 3}), &count)
		})
	}
}

func testBulkCalls(t *testing.T, c *cluster, count *counter) {
	both := func(name string, test func(*testing.T, writer, string)) { throughBoth(t, c.peers[0], name, test) }
	other, long := c.peers[len(c.peers)-2], strings.Repeat("k", wire.MaxKey+1)

	both("may be empty", func(t *testing.T, w writer, _ string) {
		assert.Empty(t, w.GetMany(t.Context(), nil))
		assert.Empty(t, w.SetMany(t.Context(), nil))
		assert.Empty(t, w.DeleteMany(t.Context(), nil))
	})
	both("has a result for each key, bad ones too", func(t *testing.T, w writer, prefix string) {
		a, b, fetched := prefix+"a", prefix+"b", "fetched "+prefix
		expect := func(got []error, want ...error) {
			t.Helper()
			require.Len(t, got, len(want))
			for i := range want {
				assert.ErrorIs(t, got[i], want[i], "result %d", i)
			}
		}
		expect(w.SetMany(t.Context(), []peer.Item{
			{Key: a, Value: []byte("A"), TTL: time.Minute, Tags: []string{a}}, {Key: long}, {Key: a, TTL: -1}, {Key: b, Value: []byte("B")},
		}, peer.TTL(2*time.Minute)), nil, peer.ErrTooLarge, peer.ErrBadRequest, nil)

		_, before := count.counts()
		var errs []error
		var values []string
		got := w.GetMany(t.Context(), []string{a, fetched, long, prefix + "absent", "broken " + prefix, fetched, b}, peer.Quorum)
		for _, r := range got {
			errs, values = append(errs, r.Err), append(values, string(r.Value))
		}
		expect(errs, nil, nil, peer.ErrTooLarge, peer.ErrNotFound, peer.ErrSourceFailed, nil, nil)
		assert.Equal(t, []string{"A", "value of " + fetched, "", "", "", "value of " + fetched, "B"}, values)
		assert.Equal(t, time.Minute, got[0].Expires.Sub(got[0].Fetched))
		assert.Equal(t, 2*time.Minute, got[6].Expires.Sub(got[6].Fetched))
		_, after := count.counts()
		assert.Equal(t, 1, after-before, "fetches")

		require.NoError(t, w.Invalidate(t.Context(), a))
		expect(w.DeleteMany(t.Context(), []string{b, long, prefix + "absent", b}), nil, peer.ErrTooLarge, nil, nil)
		assert.NoError(t, differs(other, []string{a, b}, gone, peer.Quorum))
	})
	both("leaves the last write of a key standing", func(t *testing.T, w writer, prefix string) {
		keys := numbered(prefix, 20)
		var items []peer.Item
		for _, label := range []string{"first", "second", "last"} {
			for _, key := range keys {
				items = append(items, peer.Item{Key: key, Value: []byte(key + " " + label)})
			}
		}
		require.NoError(t, errors.Join(w.SetMany(t.Context(), items)...))
		assert.NoError(t, differs(other, keys, "last", peer.Quorum))
	})
	both("takes more keys than a message", func(t *testing.T, w writer, prefix string) {
		keys := numbered(prefix, wire.MaxBatch+100)
		setAll(t, w, keys, "v")
		require.NoError(t, differs(w, keys, "v", peer.Quorum))
		deleteAll(t, w, keys[50:])
		assert.NoError(t, differs(other, keys[:50], "v", peer.Quorum))
		assert.NoError(t, differs(other, keys[50:], gone, peer.Quorum))
	})
	t.Run("takes more bytes than a message", func(t *testing.T) {
		// The hash tag makes all of them one peer's reply, wherever they are forwarded.
		keys, value := numbered("{large}", 5), bytes.Repeat([]byte("v"), wire.DefaultMaxValue/4)
		var items []peer.Item
		for i, key := range keys {
			items = append(items, peer.Item{Key: key, Value: value[i:]})
		}
		require.NoError(t, errors.Join(c.client().SetMany(t.Context(), items, peer.All)...))
		stranger := c.peers[0]
		for _, p := range c.peers {
			if _, err := p.Get(t.Context(), keys[0], peer.Peek()); err != nil {
				stranger = p
			}
		}
		for door, w := range writersAt(t, stranger) {
			for i, r := range w.GetMany(t.Context(), keys) {
				require.NoError(t, r.Err, door)
				assert.True(t, bytes.Equal(value[i:], r.Value), "%s: value %d", door, i)
			}
		}
	})
}

// It has the machine to itself, since its load would make other tests' leases lapse.
func TestABurstOfLargeColdKeysAskedOfEveryPeerCostsOneFetchEach(t *testing.T) {
	heavy(t)
	var count counter
	value := incompressible(1 << 20)
	c := startCluster(t, 3, peer.Config{Source: source.Func(func(_ context.Context, key string) ([]byte, error) {
		count.add(key)
		return value, nil
	})})
	var reading sync.WaitGroup
	for _, key := range numbered("large", 100) {
		for _, p := range c.peers {
			reading.Go(func() {
				e, err := p.Get(t.Context(), key)
				assert.NoError(t, err)
				assert.True(t, bytes.Equal(value, e.Value), key)
			})
		}
	}
	reading.Wait()
	_, calls := count.counts()
	assert.Equal(t, 100, calls)
}
