//go:build unix

package source

import (
	"os"
	"syscall"
)

// killGroup kills p and the processes in the group that it was started to lead.
func killGroup(p *os.Process) {
	// Either fails when there is nothing left to kill.
	_ = syscall.Kill(-p.Pid, syscall.SIGKILL)
	_ = p.Kill() // p may have joined another group
}

// checkProgram accepts all: arguments reach any program as they are.
func checkProgram(string) error { return nil }

// checkKey accepts all: arguments are bytes.
func checkKey(string) error { return nil }
