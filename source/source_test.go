package source_test

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/leasecache/leasecache/source"
)

// patience bounds a wait for something that should happen at once.
const patience = 30 * time.Second

// awkwardKeys are keys that mean something to a URL, a shell or a template.
func awkwardKeys() []string {
	return []string{
		"plain", "a b", "100%", "%2F", "a/b", "/", "line\nbreak\r\n", "a?b=c", "a#b", "a&b=c", "a+b",
		".", "..", "...", "../up", "\xff\xfe", "é世", "{key}", "@host", `'"\`, "$(echo x); echo *",
	}
}

func await[T any](t *testing.T, ch <-chan T, what string) T {
	t.Helper()
	select {
	case v := <-ch:
		return v
	case <-time.After(patience):
		require.FailNow(t, "timed out waiting for "+what)
		panic("unreachable")
	}
}

func fetch(t *testing.T, f source.Fetcher, key string) (source.Result, error) {
	return f.Fetch(t.Context(), source.Request{Key: key})
}

// startFetch fetches in the background, and delivers the outcome.
func startFetch(ctx context.Context, f source.Fetcher) <-chan error {
	done := make(chan error, 1)
	go func() {
		_, err := f.Fetch(ctx, source.Request{Key: "k"})
		done <- err
	}()
	return done
}

func TestFuncGetsTheKeyAndLeavesTheTTLToThePeer(t *testing.T) {
	result, err := fetch(t, source.Func(func(_ context.Context, key string) ([]byte, error) {
		return []byte("for " + key), nil
	}), "k")
	require.NoError(t, err)
	assert.Equal(t, source.Result{Value: []byte("for k")}, result)
}

func TestFuncDropsAValueThatComesWithAnError(t *testing.T) {
	result, err := fetch(t, source.Func(func(context.Context, string) ([]byte, error) {
		return []byte("half"), source.ErrNotFound
	}), "k")
	require.ErrorIs(t, err, source.ErrNotFound)
	assert.Zero(t, result)
}

func TestRetryErrorShowsItsCauseAndItsWait(t *testing.T) {
	cause := errors.New("busy")
	err := fmt.Errorf("load: %w", &source.RetryError{Err: cause, After: time.Second})
	assert.ErrorIs(t, err, cause)
	assert.EqualError(t, err, "load: busy (retry after 1s)")
	assert.EqualError(t, &source.RetryError{After: time.Second}, "source failed (retry after 1s)")
}
