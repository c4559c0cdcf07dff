package peer_test

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/leasecache/leasecache/peer"
	"github.com/leasecache/leasecache/source"
)

const benchKeys, benchValue = 16384, 256

func instant(context.Context, string) ([]byte, error) { return make([]byte, benchValue), nil }

// warm returns a peer that holds the returned keys.
func warm(t testing.TB, n int) (*peer.Peer, []string) {
	p := startAlone(t, peer.Config{Source: source.Func(instant), DataDir: t.TempDir(), API: anyAPI})
	keys := make([]string, n)
	for i := range keys {
		keys[i] = fmt.Sprint("key:", i)
		_, err := p.Get(t.Context(), keys[i])
		require.NoError(t, err)
	}
	return p, keys
}

// spread makes n calls from the given number of goroutines.
func spread(b *testing.B, callers, n int, call func(caller, i int) error) {
	var next atomic.Int64
	var wg sync.WaitGroup
	const stride = 16
	for caller := range callers {
		wg.Go(func() {
			for first := int(next.Add(stride)) - stride; first < n; first = int(next.Add(stride)) - stride {
				for i := first; i < min(first+stride, n); i++ {
					if err := call(caller, i); err != nil {
						b.Error(err)
						return
					}
				}
			}
		})
	}
	wg.Wait()
}

func TestAnInProcessHitAllocatesNothing(t *testing.T) {
	p, keys := warm(t, 1)
	ctx := t.Context()
	assert.Zero(t, testing.AllocsPerRun(10_000, func() {
		if _, err := p.Get(ctx, keys[0]); err != nil {
			t.Error(err)
		}
	}))
}

func BenchmarkInProcessHit(b *testing.B) {
	p, keys := warm(b, benchKeys)
	ctx := b.Context()
	b.ReportAllocs()
	b.ResetTimer()
	spread(b, 2, b.N, func(_, i int) error {
		_, err := p.Get(ctx, keys[i%benchKeys])
		return err
	})
}
