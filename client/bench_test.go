package client

import (
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
)

// BenchmarkHit measures the client and the transport. The fake peer runs in the
// same process, so its time and allocations are included.
func BenchmarkHit(b *testing.B) {
	for _, callers := range []int{1, 64} {
		b.Run(fmt.Sprintf("callers=%d", callers), func(b *testing.B) {
			peers := []*fakePeer{startPeer(b, serves(strings.Repeat("v", 100)))}
			c := routed(b, Options{}, halves(1, peers, []int{0}, []int{0}), peers...)
			var (
				started atomic.Int64
				running sync.WaitGroup
			)
			ctx := b.Context()
			b.ReportAllocs()
			b.ResetTimer()
			for range callers {
				running.Go(func() {
					for started.Add(1) <= int64(b.N) {
						if _, err := c.Get(ctx, "user:42"); err != nil {
							b.Error(err)
							return
						}
					}
				})
			}
			running.Wait()
		})
	}
}
