//go:build unix && !linux

package source

import "syscall"

// processAttributes gives a command its own process group.
func processAttributes() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Setpgid: true}
}
