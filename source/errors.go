package source

import (
	"errors"
	"fmt"
	"strconv"
	"time"
)

var (
	// ErrNotFound says that the key has no value. It is an answer and not a
	// failure: the cache remembers it for the negative TTL.
	ErrNotFound = errors.New("not found")
	// ErrTooLarge says that the value is larger than [Request.MaxValue].
	ErrTooLarge = errors.New("value too large")
)

// RetryError is a failure that sets the back-off. Return it as a pointer.
type RetryError struct {
	// Err is the failure.
	Err error
	// After is how long the cache should wait before it fetches the key again.
	After time.Duration
}

// Error describes the failure and the wait.
func (e *RetryError) Error() string {
	if e.Err == nil {
		return fmt.Sprintf("source failed (retry after %v)", e.After)
	}
	return fmt.Sprintf("%v (retry after %v)", e.Err, e.After)
}

// Unwrap returns the failure.
func (e *RetryError) Unwrap() error { return e.Err }

// maxQuoted is how many bytes of a key or a header an error repeats.
const maxQuoted = 128

// fetchError says which key and which source err is about.
func fetchError(key, source string, err error) error {
	return fmt.Errorf("fetch %s from %s: %w", quote(key), source, err)
}

// quote makes outside text fit for one line of a log.
func quote(s string) string {
	if len(s) > maxQuoted {
		return strconv.Quote(s[:maxQuoted]) + "..."
	}
	return strconv.Quote(s)
}
