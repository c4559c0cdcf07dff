package demo

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
)

// tetherVariable marks a peer as the demo's, and names the demo's directory.
const tetherVariable = "LEASECACHE_DEMO_DIR"

// Tether ties a peer that the demo started to the demo's life, and does nothing
// in any other process. The context that it returns ends when the demo does.
// Call tidy once the peer has stopped: it removes what a killed demo left behind.
//
// The peer's stdin is a pipe that only the demo holds open, so every system
// reports the demo's end there, whatever caused it. Linux's parent-death signal
// would leave the files, and has no equal on macOS or Windows.
func Tether(ctx context.Context) (_ context.Context, tidy func()) {
	dir := os.Getenv(tetherVariable)
	if !strings.HasPrefix(filepath.Base(dir), dirPrefix) {
		return ctx, func() {}
	}
	ctx, cancel := context.WithCancelCause(ctx)
	gone := errors.New("the demo has ended")
	// A read of stdin cannot be interrupted, so this may last as long as the process.
	go func() {
		_, _ = io.Copy(io.Discard, os.Stdin)
		cancel(gone)
	}()
	return ctx, func() {
		if errors.Is(context.Cause(ctx), gone) {
			// Each peer tries, and the last to stop succeeds.
			_ = os.RemoveAll(dir)
		}
	}
}
