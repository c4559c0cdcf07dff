package peer_test

import (
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/leasecache/leasecache/peer"
	"github.com/leasecache/leasecache/wire"
)

func TestAWrite(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 3, peer.Config{TTL: 7 * time.Minute})
	both := func(name string, test func(*testing.T, writer, string)) { throughBoth(t, c.peers[0], name, test) }

	both("gives every copy one expiry which reads do not extend", func(t *testing.T, w writer, key string) {
		set(t, w, key, "v", peer.All, peer.TTL(time.Minute), peer.ContentType("text/html"))
		first := get(t, w, key).is("v")
		assert.Equal(t, time.Minute, first.Expires.Sub(first.Fetched))
		assert.Equal(t, "text/html", first.ContentType)
		eventually(t, "the clock has moved", func() bool { return time.Since(first.Fetched) > 2*time.Millisecond })
		for _, p := range c.peers {
			for _, level := range []peer.Consistency{peer.One, peer.Quorum, peer.All} {
				assert.Equal(t, first, get(t, p, key, level).is("v"))
			}
		}
	})
	both("without a TTL takes the peer's", func(t *testing.T, w writer, key string) {
		set(t, w, key, "")
		e := get(t, w, key).is("")
		assert.Equal(t, 7*time.Minute, e.Expires.Sub(e.Fetched))
	})
	both("expires on every peer", func(t *testing.T, w writer, key string) {
		set(t, w, key, "long", peer.All)
		set(t, w, key, "brief", peer.All, peer.TTL(20*time.Millisecond))
		for _, p := range c.peers {
			awaitCopies(t, p, []string{key}, gone)
		}
	})
	both("keeps its own copy of the value", func(t *testing.T, w writer, key string) {
		buffer := []byte("v")
		require.NoError(t, w.Set(t.Context(), key, buffer))
		buffer[0] = 'x'
		get(t, w, key).is("v")
	})
	both("at any level is seen by its own peer and reaches the others", func(t *testing.T, w writer, key string) {
		keys := []string{key}
		for _, level := range []peer.Consistency{peer.One, peer.Quorum, peer.All} {
			setAll(t, w, keys, level.String(), level)
			require.NoError(t, differs(w, keys, level.String()))
			awaitCopies(t, c.peers[2], keys, level.String())
			deleteAll(t, w, keys, level)
			require.NoError(t, differs(w, keys, gone))
			awaitCopies(t, c.peers[2], keys, gone)
		}
	})
	both("of a mark removes only what it names and what is older", func(t *testing.T, w writer, prefix string) {
		names := []string{"users", "users/42", "users/42/posts", "users2", "other"}
		left := func() (found []string) {
			for _, name := range names {
				if c.holders(prefix+name, "v") > 0 {
					found = append(found, name)
				}
			}
			return found
		}
		for _, name := range names {
			set(t, w, prefix+name, "v", peer.All, peer.Tags("shared", prefix+name))
		}
		require.NoError(t, w.Invalidate(t.Context(), prefix+"users", peer.All))
		assert.Equal(t, names[1:], left())
		require.NoError(t, w.Invalidate(t.Context(), prefix+"users", peer.All, peer.Cascade()))
		assert.Equal(t, names[3:], left())
		require.NoError(t, w.Flush(t.Context(), prefix+"users", peer.All))
		assert.Equal(t, names[4:], left())
		set(t, c.peers[2], prefix+"users", "v", peer.All, peer.Tags(prefix+"users"))
		assert.Equal(t, 3, c.holders(prefix+"users", "v"))
	})
	both("replaces the tags of the value before", func(t *testing.T, w writer, key string) {
		set(t, w, key, "old", peer.Tags(key))
		set(t, w, key, "new")
		require.NoError(t, w.Invalidate(t.Context(), key))
		get(t, w, key, peer.All).is("new")
	})
	both("is never merged with a concurrent one", func(t *testing.T, w writer, key string) {
		for range 20 {
			var writing sync.WaitGroup
			for i, each := range []writer{w, w, c.peers[1], c.peers[2]} {
				writing.Go(func() {
					// Had it joined a write that began earlier, its first value could win.
					assert.NoError(t, each.Set(t.Context(), key, fmt.Append(nil, "first of ", i), peer.All))
					assert.NoError(t, each.Set(t.Context(), key, fmt.Append(nil, "last of ", i), peer.All))
				})
			}
			writing.Wait()
			e, err := w.Get(t.Context(), key)
			require.NoError(t, err)
			require.Contains(t, string(e.Value), "last")
			require.Equal(t, 3, c.holders(key, string(e.Value)))
		}
	})
}

func TestAMissedLevelSaysSoAndThatTheWriteMayTakeEffect(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 3, peer.Config{})
	c.stop(2)
	throughBoth(t, c.peers[0], "one replica is down", func(t *testing.T, w writer, key string) {
		ctx := t.Context()
		for _, err := range []error{
			w.Delete(ctx, key, peer.All), w.MarkStale(ctx, key, peer.All), w.Invalidate(ctx, key, peer.All), w.Flush(ctx, key, peer.All),
			w.DeleteMany(ctx, []string{key, key + "2"}, peer.All)[1], w.Set(ctx, key, []byte("unconfirmed"), peer.All),
		} {
			assert.ErrorIs(t, err, peer.ErrNoQuorum)
			assert.ErrorIs(t, err, peer.ErrUnconfirmed)
			assert.ErrorContains(t, err, "consistency all needs 3 of the 3 replicas")
			assert.ErrorContains(t, err, "may still take effect")
		}
		get(t, w, key, peer.Quorum).is("unconfirmed")
		_, err := w.Get(ctx, key, peer.All)
		assert.ErrorIs(t, err, peer.ErrNoQuorum)
		assert.NotErrorIs(t, err, peer.ErrUnconfirmed)
		set(t, w, key, "by a majority")
	})

	set(t, c.peers[0], "k", "v")
	alone := c.isolate()
	for _, level := range []peer.Consistency{peer.One, peer.Quorum, peer.All} {
		err := alone.Set(t.Context(), "k", []byte("refused"), level)
		assert.ErrorIs(t, err, peer.ErrNoQuorum)
		assert.NotErrorIs(t, err, peer.ErrUnconfirmed, "a partitioned peer does not begin a write")
	}
	get(t, alone, "k", peer.Peek()).is("v")
}

func TestABadWriteIsRefusedByNameAndLeavesTheEntry(t *testing.T) {
	t.Parallel()
	const maxValue = 1000
	p := startAlone(t, peer.Config{API: anyAPI, MaxValue: maxValue})
	set(t, p, "k", "v", peer.Tags("tag"))
	stored := get(t, p, "k").is("v")

	throughBoth(t, p, "in Go", func(t *testing.T, w writer, _ string) {
		ctx, value, long := t.Context(), []byte("bad"), strings.Repeat("k", wire.MaxKey+1)
		for _, tc := range []struct {
			err, want error
			names     string
		}{
			{w.Set(ctx, long, value), peer.ErrTooLarge, "key"},
			{w.Delete(ctx, long), peer.ErrTooLarge, "key"},
			{w.Set(ctx, "k", make([]byte, maxValue+1)), peer.ErrTooLarge, "value"},
			{w.Set(ctx, "k", make([]byte, 2*wire.DefaultMaxValue)), peer.ErrTooLarge, "value"},
			{w.Set(ctx, "k", value, peer.Tags(numbered("tag", wire.MaxTags+1)...)), peer.ErrTooLarge, "tags"},
			{w.Set(ctx, "k", value, peer.Tags(long)), peer.ErrTooLarge, "tag"},
			{w.Set(ctx, "k", value, peer.Tags("")), peer.ErrBadRequest, "tag"},
			{w.Set(ctx, "k", value, peer.ContentType(long)), peer.ErrTooLarge, "content type"},
			{w.Set(ctx, "k", value, peer.TTL(-time.Second)), peer.ErrBadRequest, "TTL"},
			{w.Set(ctx, "k", value, peer.Consistency(9)), peer.ErrBadRequest, "consistency"},
			{w.Delete(ctx, "k", peer.Consistency(9)), peer.ErrBadRequest, "consistency"},
			{w.Delete(ctx, "k", peer.Cascade()), peer.ErrBadRequest, "cascade"},
			{w.MarkStale(ctx, "k", peer.TTL(time.Second)), peer.ErrBadRequest, "TTL"},
			{w.Invalidate(ctx, "", peer.Cascade()), peer.ErrBadRequest, "tag"},
			{w.Invalidate(ctx, "tag", peer.Consistency(9)), peer.ErrBadRequest, "consistency"},
			{w.Flush(ctx, "", peer.Tags("another")), peer.ErrBadRequest, "tags"},
		} {
			assert.ErrorIs(t, tc.err, tc.want)
			assert.ErrorContains(t, tc.err, tc.names)
			assert.NotErrorIs(t, tc.err, peer.ErrUnconfirmed)
		}
		assert.Equal(t, stored, get(t, w, "k").is("v"))
	})

	t.Run("over one bare ZeroMQ connection", func(t *testing.T) {
		d := dial(t, p.APIURL())
		for _, tc := range []struct {
			rest  []string
			want  error
			names string
		}{
			{[]string{strings.Repeat("x", maxValue+1)}, peer.ErrTooLarge, "value"},
			{[]string{strings.Repeat("x", 2*wire.DefaultMaxValue), "", "", ""}, peer.ErrTooLarge, "1000 bytes for a value"},
			{[]string{"bad", "\x09"}, peer.ErrBadRequest, "consistency"},
			{[]string{"bad", "", "ten minutes"}, peer.ErrBadRequest, "ttl"},
			{nil, peer.ErrBadRequest, "value"},
		} {
			d.send(append([]string{"id", "S", "", "k"}, tc.rest...)...)
			reply := d.final()
			assert.Equal(t, "id", string(reply.ID))
			require.ErrorIs(t, reply.Err(), tc.want, tc.names)
			assert.Contains(t, strings.ToLower(reply.Error.Message), tc.names)
		}
		d.send("id", "?", "", "k")
		assert.EqualValues(t, stored.Term, d.final().Term)
		assert.Empty(t, d.closed)
	})
}

func TestAHitAllocatesNothingWhileUnrelatedMarksAreHeld(t *testing.T) {
	p, ctx := startAlone(t, peer.Config{}), t.Context()
	set(t, p, "users/42", "v", peer.Tags("users/42/profile", "eu"))
	for _, name := range numbered("users/42", 10) {
		require.NoError(t, p.Invalidate(ctx, name))
		require.NoError(t, p.Invalidate(ctx, name, peer.Cascade()))
		require.NoError(t, p.Flush(ctx, name))
	}
	assert.Zero(t, testing.AllocsPerRun(10_000, func() {
		if _, err := p.Get(ctx, "users/42"); err != nil {
			t.Error(err)
		}
	}))
	assert.Equal(t, 30, p.Stats().Marks)
}
