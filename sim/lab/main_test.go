//go:build unix

package lab

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"sync"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
)

// binaryVariable names a leasecache binary to test instead of building one.
const binaryVariable = "LAB_BINARY"

// defaultParallel replaces the number of cores, which is too low: most scenarios
// wait on leases rather than compute.
const defaultParallel = 16

// These belong to the test process as a whole, and are set by TestMain.
var (
	// childGroup is the process group of every process that a test starts.
	childGroup int
	// build returns the path of the leasecache binary.
	build func() (string, error)
)

func TestMain(m *testing.M) {
	if err := runTests(m); err != nil {
		fmt.Fprintln(os.Stderr, "lab:", err)
		os.Exit(1)
	}
}

func runTests(m *testing.M) error {
	if err := flag.Set("test.parallel", strconv.Itoa(defaultParallel)); err != nil {
		return err
	}
	dir, err := os.MkdirTemp("", "leasecache-lab-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)

	// The reaper leads childGroup, and kills it when the pipe from this process
	// closes. So no child outlives a panic or a kill -9, not even a paused one,
	// whose group is first sent SIGHUP.
	reaper := exec.Command("sh", "-c", `trap '' HUP; read -r _; kill -KILL 0`)
	reaper.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	lifeline, err := reaper.StdinPipe()
	if err != nil {
		return err
	}
	if err := reaper.Start(); err != nil {
		return err
	}
	childGroup = reaper.Process.Pid
	build = sync.OnceValues(func() (string, error) { return buildInto(dir) })

	m.Run()
	_ = lifeline.Close()
	_ = reaper.Wait() // It has killed itself too.
	return nil
}

// command returns a command that dies with the test process.
func command(name string, args ...string) *exec.Cmd {
	cmd := exec.Command(name, args...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pgid: childGroup}
	return cmd
}

func buildInto(dir string) (string, error) {
	if given := os.Getenv(binaryVariable); given != "" {
		return given, nil
	}
	// Reading the directory tells go test that a cached pass depends on it.
	const sources = "../../cmd/leasecache"
	if _, err := os.ReadDir(sources); err != nil {
		return "", err
	}
	path := filepath.Join(dir, "leasecache")
	cmd := command("go", "build", "-buildvcs=false", "-ldflags=-w", "-o", path, sources)
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0")
	if out, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("building leasecache: %w\n%s", err, out)
	}
	return path, nil
}

func binary(t *testing.T) string {
	t.Helper()
	path, err := build()
	require.NoError(t, err)
	return path
}
