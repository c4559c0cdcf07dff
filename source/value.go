package source

import (
	"fmt"
	"io"
	"math"
)

const (
	defaultMaxValue = 16 << 20
	unknownSize     = -1
)

// maxValue returns the size limit in force. One more byte never overflows it.
func (r Request) maxValue() int64 {
	if r.MaxValue <= 0 {
		return defaultMaxValue
	}
	return min(int64(r.MaxValue), math.MaxInt64-1)
}

// readValue reads a value of the announced size, or of unknownSize, and never
// takes more than one byte over limit from r.
func readValue(r io.Reader, size, limit int64) ([]byte, error) {
	if size > limit {
		return nil, tooLarge(limit)
	}
	// Under a generous limit, an announced size is not trusted with the memory.
	if size > 0 && size <= defaultMaxValue {
		value := make([]byte, size)
		if n, err := io.ReadFull(r, value); err != nil {
			return nil, fmt.Errorf("the value was cut short at %d of %d bytes: %w", n, size, err)
		}
		return value, nil
	}
	value, err := io.ReadAll(io.LimitReader(r, limit+1))
	if int64(len(value)) > limit {
		return nil, tooLarge(limit)
	}
	if err != nil {
		return nil, fmt.Errorf("the value was cut short at %d bytes: %w", len(value), err)
	}
	return value, nil
}

func tooLarge(limit int64) error {
	return fmt.Errorf("%w: over %d bytes; raise the cache's value limit or make the value smaller", ErrTooLarge, limit)
}
