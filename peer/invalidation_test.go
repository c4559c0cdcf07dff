package peer_test

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/leasecache/leasecache/peer"
	"github.com/leasecache/leasecache/source"
)

// A clearing is a write after which a key, whose tag is "of/<key>", no longer has its old value.
type clearing func(ctx context.Context, w writer, key string, level peer.Consistency) error

func tagged(key, value string) source.Result {
	return source.Result{Value: []byte(value), Tags: []string{"other", "of/" + key}}
}

func removals() map[string]clearing {
	return map[string]clearing{
		"delete": func(ctx context.Context, w writer, key string, level peer.Consistency) error {
			return w.Delete(ctx, key, level)
		},
		"tag": func(ctx context.Context, w writer, key string, level peer.Consistency) error {
			return w.Invalidate(ctx, "of/"+key, level)
		},
		"cascade": func(ctx context.Context, w writer, _ string, level peer.Consistency) error {
			return w.Invalidate(ctx, "of", peer.Cascade(), level)
		},
		"flush of a prefix": func(ctx context.Context, w writer, key string, level peer.Consistency) error {
			return w.Flush(ctx, key[:3], level)
		},
		"flush of all": func(ctx context.Context, w writer, _ string, level peer.Consistency) error {
			return w.Flush(ctx, "", level)
		},
	}
}

// race is a cluster whose source answers "new" at once, unless a fetch is to be held.
type race struct {
	*cluster
	held *scripted
	// holding has the keys whose next fetch is held.
	holding sync.Map
	// writers holds those of each peer.
	writers []map[string]writer
}

func startRace(t *testing.T, peers int) *race {
	r := &race{held: script(t)}
	r.cluster = startCluster(t, peers, peer.Config{Replicas: 3, Source: source.FetcherFunc(
		func(ctx context.Context, req source.Request) (source.Result, error) {
			if _, hold := r.holding.LoadAndDelete(req.Key); hold {
				return r.held.Fetch(ctx, req)
			}
			return tagged(req.Key, "new"), nil
		})})
	for _, p := range r.peers {
		r.writers = append(r.writers, writersAt(t, p))
	}
	return r
}

// hold returns with a fetch of key in flight, and a read that it will answer.
func (r *race) hold(t *testing.T, key string, background bool) (*call, pending) {
	t.Helper()
	if background {
		set(t, r.peers[0], key, "older", peer.All, peer.Tags("of/"+key))
		require.NoError(t, r.peers[0].MarkStale(t.Context(), key, peer.All))
	}
	r.holding.Store(key, true)
	early := get(t, r.peers[0], key)
	return receive(t, r.held.calls), early
}

// beside returns a way in through a peer that is not the sourcer.
func (r *race) beside(fetch *call, door string) writer {
	return r.writers[(r.index(fetch.Peer)+1)%len(r.peers)][door]
}

func (r *race) readEverywhere(t *testing.T, key string, opts ...peer.ReadOption) (reads []pending) {
	for _, writers := range r.writers {
		for _, w := range writers {
			reads = append(reads, get(t, w, key, opts...))
		}
	}
	return reads
}

// await returns when each read has its answer or waits for one.
func (r *race) await(t *testing.T, reads []pending) {
	t.Helper()
	eventually(t, "the reads have arrived", func() bool {
		arrived := r.total(func(s peer.Stats) uint64 { return uint64(s.Waiters) })
		for _, read := range reads {
			arrived += uint64(len(read.done))
		}
		return arrived >= uint64(len(reads))
	})
}

// course is one way in which a write can meet a fetch.
type course struct {
	door string
	// A read at One is sure to see a write only on the replicas that answered it.
	write, read peer.Consistency
	// background makes the fetch a refresh, and overlap makes reads begin before it ends.
	background, overlap bool
}

func (c course) String() string {
	return fmt.Sprintf("%s,write=%v,read=%v,background=%t,overlap=%t", c.door, c.write, c.read, c.background, c.overlap)
}

func courses() (all []course) {
	for _, door := range []string{"embedded", "client"} {
		for i := range 4 {
			background, overlap := i&1 != 0, i&2 != 0
			all = append(all, course{door, peer.Quorum, peer.Quorum, background, overlap}, course{door, peer.All, peer.One, background, overlap})
		}
	}
	return all
}

func (r *race) run(t *testing.T, key string, how course, write clearing, want string, opts ...peer.ReadOption) {
	opts = append(opts, how.read)
	fetch, early := r.hold(t, key, how.background)
	require.NoError(t, write(t.Context(), r.beside(fetch, how.door), key, how.write))
	var reads []pending
	if how.overlap {
		reads = r.readEverywhere(t, key, opts...)
		r.await(t, append(reads, early))
	}
	fetch.returns(tagged(key, "old"))
	require.NoError(t, receive(t, early.done).err)
	receive(t, fetch.ctx.Done())
	for _, read := range append(reads, r.readEverywhere(t, key, opts...)...) {
		assert.Greater(t, read.is(want).Term, fetch.Term)
	}
	// By now the old result has had the time to reach every replica.
	for _, read := range r.readEverywhere(t, key, opts...) {
		read.is(want)
	}
}

func TestAWriteThroughAnotherPeerBeatsTheFetchInFlight(t *testing.T) {
	t.Parallel()
	for _, peers := range []int{3, 5} {
		t.Run(fmt.Sprint(peers, " peers"), func(t *testing.T) {
			t.Parallel()
			r := startRace(t, peers)
			beats := func(name string, write clearing, want string, opts ...peer.ReadOption) {
				t.Run(name, func(t *testing.T) {
					for _, how := range courses() {
						t.Run(how.String(), func(t *testing.T) { r.run(t, name+" "+how.String(), how, write, want, opts...) })
					}
				})
			}
			for name, remove := range removals() {
				beats(name, remove, "new")
			}
			beats("set", func(ctx context.Context, w writer, key string, level peer.Consistency) error {
				return w.Set(ctx, key, []byte("written"), level)
			}, "written")
			beats("mark-stale", func(ctx context.Context, w writer, key string, level peer.Consistency) error {
				return w.MarkStale(ctx, key, level)
			}, "new", peer.Fresh())
		})
	}
}

func TestAKeyInvalidatedFasterThanItIsFetchedStillAnswersEveryCaller(t *testing.T) {
	t.Parallel()
	// begun holds the time at which each fetch began, by its term.
	var begun sync.Map
	c := startCluster(t, 3, peer.Config{Source: source.FetcherFunc(func(ctx context.Context, req source.Request) (source.Result, error) {
		begun.Store(req.Term, time.Now())
		select {
		case <-time.After(500 * time.Millisecond):
			return tagged(req.Key, "v"), nil
		case <-ctx.Done():
			return source.Result{}, ctx.Err()
		}
	})})
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	var writing, reading sync.WaitGroup
	var done atomic.Bool
	for door, w := range writersAt(t, c.peers[0]) {
		for _, name := range []string{"delete", "tag"} {
			key, remove := door+" "+name, removals()[name]
			var lastCall atomic.Pointer[time.Time]
			lastCall.Store(new(time.Time))
			writing.Go(func() {
				for tick := time.Tick(50 * time.Millisecond); !done.Load(); <-tick {
					if called := time.Now(); assert.NoError(t, remove(ctx, w, key, peer.Quorum)) {
						lastCall.Store(&called)
					}
				}
			})
			for i, reader := range []cache{c.peers[0], c.peers[1], c.peers[2], c.client()} {
				reading.Go(func() {
					time.Sleep(time.Duration(i) * 130 * time.Millisecond)
					for range 3 {
						called := *lastCall.Load()
						if e, err := reader.Get(ctx, key, peer.Quorum); assert.NoError(t, err, key) {
							at, _ := begun.Load(e.Term)
							assert.True(t, at.(time.Time).After(called), "%s: the fetch began before an earlier invalidation", key)
						}
					}
				})
			}
		}
	}
	reading.Wait()
	done.Store(true)
	writing.Wait()
}

func TestOnlyMarkingAsStaleLeavesAFallbackForAFailingSource(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 3, peer.Config{Source: source.Func(func(context.Context, string) ([]byte, error) {
		return nil, errors.New("down")
	})})
	for name, remove := range removals() {
		throughBoth(t, c.peers[1], name, func(t *testing.T, w writer, key string) {
			set(t, c.peers[0], key, "old", peer.All, peer.Tags("of/"+key))
			require.NoError(t, remove(t.Context(), w, key, peer.All))
			for _, reader := range []cache{w, c.peers[0], c.peers[1], c.peers[2]} {
				get(t, reader, key).fails(peer.ErrSourceFailed, "down")
				get(t, reader, key, peer.Peek()).fails(peer.ErrNotFound)
			}
		})
	}
	throughBoth(t, c.peers[1], "mark-stale", func(t *testing.T, w writer, key string) {
		set(t, c.peers[0], key, "old", peer.All)
		require.NoError(t, w.MarkStale(t.Context(), key, peer.All))
		for _, reader := range []cache{w, c.peers[0], c.peers[1], c.peers[2]} {
			get(t, reader, key, peer.Fresh()).fails(peer.ErrSourceFailed)
			assert.True(t, get(t, reader, key).is("old").Stale)
		}
	})
}

func TestTheResultOfAFetchThatWasMarkedStaleIsServedAsStaleAndRefreshed(t *testing.T) {
	t.Parallel()
	src := script(t)
	throughBoth(t, startAlone(t, peer.Config{Source: src, API: anyAPI}), "mark-stale", func(t *testing.T, w writer, key string) {
		early, fetch := get(t, w, key), src.next()
		require.NoError(t, w.MarkStale(t.Context(), key))
		fetch.gives("old")
		early.is("old")
		assert.True(t, get(t, w, key).is("old").Stale)
		src.next().gives("new")
		assert.False(t, get(t, w, key, peer.Fresh()).is("new").Stale)
		src.assertNoMoreCalls()
	})
}
