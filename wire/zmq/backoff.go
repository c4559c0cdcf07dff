package zmq

import (
	"math/rand/v2"
	"time"
)

const (
	minBackoff = 20 * time.Millisecond
	maxBackoff = time.Second
)

// backoff spaces out the retries of something that keeps failing. The zero value
// is at the shortest wait.
type backoff struct{ ceiling time.Duration }

// next doubles the ceiling and returns a wait in its upper half, at random so
// that those who lost a peer together do not come back together.
func (b *backoff) next() time.Duration {
	b.ceiling = min(max(2*b.ceiling, minBackoff), maxBackoff)
	return b.ceiling - rand.N(b.ceiling/2)
}

func (b *backoff) reset() { b.ceiling = 0 }
