package source

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"unicode/utf8"
)

// processAttributes keeps the console's Ctrl+C, which is meant for the peer,
// from the command.
func processAttributes() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{CreationFlags: syscall.CREATE_NEW_PROCESS_GROUP}
}

// killGroup kills p and the descendants that can still be traced to it.
func killGroup(p *os.Process) {
	// The open handle keeps the id from passing to another process. Each step
	// fails when there is nothing left to kill.
	_ = p.WithHandle(func(uintptr) {
		_ = exec.Command("taskkill", "/T", "/F", "/PID", strconv.Itoa(p.Pid)).Run()
	})
	_ = p.Kill()
}

// checkProgram refuses batch files, whose arguments cmd.exe reads as code.
func checkProgram(path string) error {
	if ext := strings.ToLower(filepath.Ext(path)); ext == ".bat" || ext == ".cmd" {
		return fmt.Errorf("%q is a batch file, in which a key could run as code; name an .exe", path)
	}
	return nil
}

// checkKey refuses keys that would change on their way into a UTF-16 command line.
func checkKey(key string) error {
	if !utf8.ValidString(key) {
		return errors.New("the key is not valid UTF-8, which an argument on Windows must be; encode such keys")
	}
	return nil
}
