package demo

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"time"

	"github.com/leasecache/leasecache/sim/ports"
)

const (
	// A peer's default ports, counted from that of its --url.
	apiPort, httpPort = 1, 4

	pollInterval = 25 * time.Millisecond
)

// process is one peer, which keeps its ports and its log across restarts.
type process struct {
	id    string
	ports *ports.Block
	log   string

	// cmd is nil until the first start. exited is closed once it has been waited for.
	cmd    *exec.Cmd
	exited chan struct{}
}

func (p *process) url() string     { return "tcp://" + p.ports.Addr(0) }
func (p *process) apiURL() string  { return "tcp://" + p.ports.Addr(apiPort) }
func (p *process) httpURL() string { return "http://" + p.ports.Addr(httpPort) }
func (p *process) pid() int        { return p.cmd.Process.Pid }

func (p *process) start(executable string, args, env []string) error {
	log, err := os.OpenFile(p.log, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer log.Close()
	cmd := exec.Command(executable, args...)
	cmd.Env, cmd.Stderr, cmd.SysProcAttr = env, log, ownProcessGroup()
	// This is the pipe that Tether watches. cmd holds it open until Wait returns.
	if _, err := cmd.StdinPipe(); err != nil {
		return err
	}
	if err := cmd.Start(); err != nil {
		return err
	}
	exited := make(chan struct{})
	p.cmd, p.exited = cmd, exited
	go func() {
		defer close(exited)
		_ = cmd.Wait()
	}()
	return nil
}

func (p *process) running() bool {
	select {
	case <-p.exited:
		return false
	default:
		return p.cmd != nil
	}
}

// kill ends the process as kill -9 does, and waits until it is gone.
func (p *process) kill() {
	if p.running() {
		// It fails only if the process has just ended by itself.
		_ = p.cmd.Process.Kill()
		<-p.exited
	}
}

func (p *process) awaitReady(ctx context.Context) error {
	web := &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	for !p.ready(ctx, web) {
		select {
		case <-time.After(pollInterval):
		case <-p.exited:
			return fmt.Errorf("%s ended before it was ready (%v); its log ends: %s", p.id, p.cmd.ProcessState, p.lastWords())
		case <-ctx.Done():
			return fmt.Errorf("%s was not ready within %v; its log ends: %s", p.id, patience, p.lastWords())
		}
	}
	return nil
}

func (p *process) ready(ctx context.Context, web *http.Client) bool {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, p.httpURL()+"/ready", nil)
	if err != nil {
		return false
	}
	resp, err := web.Do(req)
	if err != nil {
		return false
	}
	defer resp.Body.Close()
	return resp.StatusCode == http.StatusOK
}

// lastWords returns the last line of the log, which is about to be removed.
func (p *process) lastWords() string {
	log, err := os.ReadFile(p.log)
	if err != nil {
		return err.Error()
	}
	text := strings.TrimSpace(string(log))
	return text[strings.LastIndexByte(text, '\n')+1:]
}
