package source

import "syscall"

// processAttributes gives a command its own process group, and has the kernel
// kill the command if the peer dies.
func processAttributes() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
}
