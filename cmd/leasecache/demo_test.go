//go:build unix

package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const (
	// demoFault tells a demo's peers what to get wrong: none, apart or crash.
	demoFault = "TEST_DEMO_FAULT"
	// rollCall is a descriptor that the demo and its peers inherit. Each peer writes
	// its process id there, and the pipe ends when the last of them has exited.
	rollCall = 3
)

// prepareDemoPeer runs before main, and does nothing unless a demo under test started it.
func prepareDemoPeer() {
	fault := os.Getenv(demoFault)
	if fault == "" || os.Args[1] != "serve" {
		return
	}
	_, _ = syscall.Write(rollCall, fmt.Appendln(nil, os.Getpid()))
	switch fault {
	case "apart":
		os.Args = slices.DeleteFunc(os.Args, func(arg string) bool { return strings.HasPrefix(arg, "--peers") })
	case "crash":
		os.Args = append(os.Args, "--lease=never")
	}
}

// demoRun is a demo whose peers and files can be accounted for.
type demoRun struct {
	*process
	tmp  string
	roll *os.File
}

func prepareDemo(t *testing.T, flags ...string) *demoRun {
	d := &demoRun{process: prepare(t, append([]string{"demo"}, flags...)...), tmp: t.TempDir()}
	d.with("TMPDIR="+d.tmp, demoFault+"=none")
	// As a shell does for a job, so that Ctrl-C can be sent as a terminal sends it.
	d.cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	return d
}

func (d *demoRun) begin(variables ...string) *demoRun {
	d.t.Helper()
	r, w, err := os.Pipe()
	require.NoError(d.t, err)
	d.t.Cleanup(func() { _ = r.Close() })
	defer w.Close()
	d.roll, d.cmd.ExtraFiles = r, []*os.File{w}
	d.with(variables...).start()
	return d
}

func (d *demoRun) pressCtrlC() {
	d.t.Helper()
	require.NoError(d.t, syscall.Kill(-d.cmd.Process.Pid, syscall.SIGINT))
}

// finish waits for the demo and its peers to end, and demands that no file is left.
func (d *demoRun) finish() (r result, peers []int) {
	d.t.Helper()
	r = d.wait()
	require.NoError(d.t, d.roll.SetReadDeadline(time.Now().Add(patience)))
	roll, err := io.ReadAll(d.roll)
	for word := range strings.FieldsSeq(string(roll)) {
		pid, _ := strconv.Atoi(word)
		peers = append(peers, pid)
		if err != nil && pid > 0 {
			_ = syscall.Kill(pid, syscall.SIGKILL)
		}
	}
	require.NoError(d.t, err, "a peer outlived the demo")
	left, err := os.ReadDir(d.tmp)
	require.NoError(d.t, err)
	assert.Empty(d.t, left)
	return r, peers
}

func TestTheDemoPassesWhateverTheUsersVariables(t *testing.T) {
	t.Parallel()
	r, peers := prepareDemo(t).begin("LEASECACHE_API=off", "LEASECACHE_SOURCE_EXEC=false").finish()
	assert.Regexp(t, `(?s)stampede.*1,000 answered, 0 failed.*origin requests +1\n`+
		`.*kill -9.*takeover.*\(higher\).*after the kill.*1,000 answered, 0 failed.*origin requests +2\n.*passed`, r.succeeds(t))
	assert.Len(t, peers, 3)
}

func TestTheDemoFailsWhenEachPeerFetchesForItself(t *testing.T) {
	t.Parallel()
	r, _ := prepareDemo(t, "--keep").begin(demoFault + "=apart").finish()
	assert.Equal(t, exitFailure, r.status)
	assert.Contains(t, r.stderr, "failed in the stampede: the origin's request count is 3, and should be 1")
	assert.NotContains(t, r.stdout, "passed")
}

func TestTheDemoQuotesAPeerThatCannotStart(t *testing.T) {
	t.Parallel()
	r, _ := prepareDemo(t).begin(demoFault + "=crash").finish()
	assert.Equal(t, exitFailure, r.status)
	assert.Regexp(t, `peer-1 ended before it was ready.*--lease is "never"`, r.stderr)
}

func TestCtrlCAtAnyStageLeavesNothingBehind(t *testing.T) {
	t.Parallel()
	for _, stage := range []string{"Starting", "A stampede", "kill -9"} {
		t.Run(stage, func(t *testing.T) {
			t.Parallel()
			d := prepareDemo(t).begin()
			d.await(&d.stdout, stage)
			d.pressCtrlC()
			r, peers := d.finish()
			assert.Equal(t, exitFailure, r.status)
			assert.Regexp(t, `^leasecache: the demo was stopped early: interrupt.*\n$`, r.stderr)
			for _, pid := range peers {
				assert.ErrorIs(t, syscall.Kill(pid, 0), syscall.ESRCH, "the demo waits for its peers")
			}
		})
	}
}

func TestThePeersOfAKilledDemoStopAndRemoveTheirFiles(t *testing.T) {
	t.Parallel()
	d := prepareDemo(t).begin()
	d.await(&d.stdout, "A stampede")
	d.stop(syscall.SIGKILL)
	_, peers := d.finish()
	assert.Len(t, peers, 3)
}

func TestTheDemoEndsWhenItsStdoutIsClosed(t *testing.T) {
	t.Parallel()
	reader, writer, err := os.Pipe()
	require.NoError(t, err)
	d := prepareDemo(t, "--keep")
	d.cmd.Stdout = writer
	d.begin()
	require.NoError(t, writer.Close())
	_, err = reader.Read(make([]byte, 1))
	require.NoError(t, err)
	require.NoError(t, reader.Close())

	r, _ := d.finish()
	r.fails(t, exitFailure, "stopped early", "broken pipe")
}

func TestEveryCommandThatKeepSuggestsWorks(t *testing.T) {
	t.Parallel()
	d := prepareDemo(t, "--keep").begin()
	d.await(&d.stdout, "Ctrl-C")
	_, advice, _ := strings.Cut(d.stdout.String(), "Try these")
	var answers []string
	for _, match := range regexp.MustCompile(`(?m)^   ([^#].*)$`).FindAllStringSubmatch(advice, -1) {
		answers = append(answers, typeIn(t, match[1]))
	}
	require.Len(t, answers, 8)
	assert.Contains(t, answers[0], "the value of hello")
	assert.Contains(t, answers[1], `"value":"the value of hello`)
	assert.Equal(t, "4\n", answers[2], "three fetches in the checks, and one for both reads of hello")
	assert.Equal(t, "welcome", answers[4])
	assert.Contains(t, answers[7], "the value of goodbye")
	d.await(&d.stdout, `of "goodbye" by peer-`)

	d.pressCtrlC()
	r, peers := d.finish()
	r.succeeds(t)
	assert.Len(t, peers, 4, "the killed peer was started again")
}

// typeIn returns the output of a line in a shell. It stands in for curl, which the
// tests must not need.
func typeIn(t *testing.T, line string) string {
	t.Helper()
	if words := strings.Fields(line); words[0] == "curl" {
		_, body := httpGet(t, words[len(words)-1])
		return body
	}
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	shell := exec.CommandContext(ctx, "sh", "-c", line)
	shell.Dir, shell.Env = t.TempDir(), environment()
	out, err := shell.CombinedOutput()
	require.NoError(t, err, "%s: %s", line, out)
	return string(out)
}
