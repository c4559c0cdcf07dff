package peer_test

import (
	"context"
	"errors"
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/leasecache/leasecache/client"
	"github.com/leasecache/leasecache/peer"
)

// writer is all that a peer and a client have in common.
type writer interface {
	cache
	GetMany(ctx context.Context, keys []string, opts ...peer.ReadOption) []peer.Result
	Set(ctx context.Context, key string, value []byte, opts ...peer.WriteOption) error
	SetMany(ctx context.Context, items []peer.Item, opts ...peer.WriteOption) []error
	Delete(ctx context.Context, key string, opts ...peer.WriteOption) error
	DeleteMany(ctx context.Context, keys []string, opts ...peer.WriteOption) []error
	MarkStale(ctx context.Context, key string, opts ...peer.WriteOption) error
	Invalidate(ctx context.Context, tag string, opts ...peer.WriteOption) error
	Flush(ctx context.Context, prefix string, opts ...peer.WriteOption) error
}

// writersAt returns p, and a client that goes to another peer only if p sends it there.
func writersAt(t *testing.T, p *peer.Peer) map[string]writer {
	t.Helper()
	cc, err := client.New([]string{p.APIURL()}, client.Options{Timeout: patience, DiscoveryInterval: -1})
	require.NoError(t, err)
	t.Cleanup(func() { _ = cc.Close() })
	return map[string]writer{"embedded": p, "client": cc}
}

// throughBoth runs a test on p itself and then through a client. Its name makes
// a prefix for keys and tags that no other test has.
func throughBoth(t *testing.T, p *peer.Peer, name string, test func(t *testing.T, w writer, prefix string)) {
	t.Helper()
	for door, w := range writersAt(t, p) {
		t.Run(name+"/"+door, func(t *testing.T) { test(t, w, door+" "+name+":") })
	}
}

func set(t *testing.T, w writer, key, value string, opts ...peer.WriteOption) {
	t.Helper()
	require.NoError(t, w.Set(t.Context(), key, []byte(value), opts...))
}

func numbered(prefix string, n int) []string {
	keys := make([]string, n)
	for i := range keys {
		keys[i] = fmt.Sprint(prefix, i)
	}
	return keys
}

// setAll gives each key the value "<key> <label>".
func setAll(t *testing.T, w writer, keys []string, label string, opts ...peer.WriteOption) {
	t.Helper()
	items := make([]peer.Item, len(keys))
	for i, key := range keys {
		items[i] = peer.Item{Key: key, Value: []byte(key + " " + label)}
	}
	require.NoError(t, errors.Join(w.SetMany(t.Context(), items, opts...)...))
}

func deleteAll(t *testing.T, w writer, keys []string, opts ...peer.WriteOption) {
	t.Helper()
	require.NoError(t, errors.Join(w.DeleteMany(t.Context(), keys, opts...)...))
}

// gone is the label of keys that are not found.
const gone = ""

// differs returns an error unless each key reads as setAll left it.
func differs(w writer, keys []string, label string, opts ...peer.ReadOption) error {
	for i, r := range w.GetMany(context.Background(), keys, opts...) {
		switch {
		case label == gone && errors.Is(r.Err, peer.ErrNotFound):
		case r.Err != nil:
			return fmt.Errorf("%s: %w", keys[i], r.Err)
		case string(r.Value) != keys[i]+" "+label:
			return fmt.Errorf("%s reads %q, and its label should be %q", keys[i], r.Value, label)
		}
	}
	return nil
}

// awaitCopies waits until p itself holds the keys as setAll left them.
func awaitCopies(t *testing.T, p *peer.Peer, keys []string, label string) {
	t.Helper()
	eventually(t, p.ID()+" has caught up with "+keys[0], func() bool { return differs(p, keys, label, peer.Peek()) == nil })
}

// awaitPasses waits until each running peer has ended n more passes of repair.
func (c *cluster) awaitPasses(n uint64) {
	c.t.Helper()
	want := map[*peer.Peer]uint64{}
	for _, p := range c.running() {
		want[p] = p.Stats().RepairPasses + n
	}
	for p, passes := range want {
		eventually(c.t, "repair goes on", func() bool { return p.Stats().RepairPasses >= passes })
	}
}

func (c *cluster) running() (peers []*peer.Peer) {
	for _, p := range c.peers {
		if p != nil {
			peers = append(peers, p)
		}
	}
	return peers
}

// total adds up one count of the running peers.
func (c *cluster) total(count func(peer.Stats) uint64) (sum uint64) {
	for _, p := range c.running() {
		sum += count(p.Stats())
	}
	return sum
}

// restart stops some peers together, which loses their hints, and starts them again.
func (c *cluster) restart(peers ...int) {
	c.t.Helper()
	for _, i := range peers {
		c.stop(i)
	}
	for _, i := range peers {
		c.start(i)
	}
}
