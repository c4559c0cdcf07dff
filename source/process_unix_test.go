//go:build unix

package source_test

import (
	"context"
	"io"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// linger is shell code that keeps the pipe $ALIVE open, and blocks on the pipe
// $HOLD until it is killed or the test is over.
const linger = `exec 4<"$HOLD" 3>"$ALIVE"; read -r _ <&4`

// watchLinger sets up the pipes of linger. The channels are closed when a
// process begins to linger and when it is gone.
func watchLinger(t *testing.T) (started, ended <-chan struct{}) {
	dir := t.TempDir()
	for _, name := range []string{"ALIVE", "HOLD"} {
		require.NoError(t, syscall.Mkfifo(filepath.Join(dir, name), 0o600))
		t.Setenv(name, filepath.Join(dir, name))
	}
	hold, err := os.OpenFile(filepath.Join(dir, "HOLD"), os.O_RDWR, 0)
	require.NoError(t, err)
	t.Cleanup(func() { _ = hold.Close() })

	opened, closed := make(chan struct{}), make(chan struct{})
	go func() {
		fd, err := syscall.Open(filepath.Join(dir, "ALIVE"), syscall.O_RDONLY|syscall.O_CLOEXEC, 0)
		if err != nil {
			return
		}
		alive := os.NewFile(uintptr(fd), "ALIVE")
		defer alive.Close()
		close(opened)
		_, _ = io.Copy(io.Discard, alive)
		close(closed)
	}()
	return opened, closed
}

func TestCancellingAFetchEndsTheWholeProcessGroup(t *testing.T) {
	for name, code := range map[string]string{
		"the command":                    `trap "" TERM; ` + linger,
		"a command that closed stdout":   "exec >&-; " + linger,
		"a grandchild":                   "(" + linger + ") & wait",
		"a grandchild whose parent left": "(" + linger + ") & exit 0",
	} {
		t.Run(name, func(t *testing.T) {
			started, ended := watchLinger(t)
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			done := startFetch(ctx, script(t, code))
			await(t, started, "the process to start")
			cancel()
			assert.ErrorIs(t, await(t, done, "the fetch"), context.Canceled)
			await(t, ended, "the process to end")
		})
	}
}

func TestADaemonThatHoldsOnlyStderrDoesNotHoldUpTheValue(t *testing.T) {
	started, _ := watchLinger(t)
	done := startFetch(t.Context(), script(t, "(exec >&-; "+linger+") & echo value"))
	await(t, started, "the daemon to start")
	assert.NoError(t, await(t, done, "the fetch"))
}
