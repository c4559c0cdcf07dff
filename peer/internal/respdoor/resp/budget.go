package resp

import "sync/atomic"

// Budget bounds the bytes that several holders take together. A nil Budget has no bound.
type Budget struct {
	Limit int64
	used  atomic.Int64
}

// Used returns the sum of the shares.
func (b *Budget) Used() int64 { return b.used.Load() }

// Resize sets one holder's share to size, and reports whether there was room. To shrink never fails.
func (b *Budget) Resize(share *int, size int) bool {
	for more := int64(size - *share); b != nil && more != 0; {
		used := b.used.Load()
		if more > 0 && used+more > b.Limit {
			return false
		}
		if b.used.CompareAndSwap(used, used+more) {
			break
		}
	}
	*share = size
	return true
}
