package demo

import (
	"context"
	"os"
	"os/exec"
)

// keep makes the cluster whole again, and shows the origin's requests until ctx ends.
func (d *demo) keep(ctx context.Context) error {
	d.out.line("\nBoth checks passed. Restarting the killed peer.")
	if err := d.cluster.start(ctx); err != nil {
		if ctx.Err() != nil {
			return nil
		}
		return err
	}
	d.suggest()
	for {
		select {
		case r := <-d.origin.requests:
			d.out.row("fetch", "of %q by %s, term %d", r.key, r.peer, r.term)
		case <-ctx.Done():
			return nil
		}
	}
}

// suggest prints commands that work in any order: none needs the peer that one kills.
func (d *demo) suggest() {
	first, second, third := d.cluster.peers[0], d.cluster.peers[1], d.cluster.peers[2]
	d.out.line("\nTry these in another terminal:")
	d.out.line("\n   # A miss takes %v. Then it is a hit, on every peer.", fetchTime)
	d.out.line("   %s -i %s/v1/keys/hello", curlCommand, first.httpURL())
	d.out.line("   %s get hello --json --api %s", invocation(d.cluster.executable), second.apiURL())
	d.out.line("\n   # The origin's own count of requests.")
	d.out.line("   %s %s/count", curlCommand, d.origin.url)
	d.out.line("\n   # Write through one peer and read through another. Then remove it by its tag.")
	d.out.line("   %s set motd welcome --tag news --api %s", invocation(d.cluster.executable), first.apiURL())
	d.out.line("   %s get motd --consistency quorum --api %s", invocation(d.cluster.executable), second.apiURL())
	d.out.line("   %s invalidate news --api %s", invocation(d.cluster.executable), second.apiURL())
	d.out.line("\n   # Kill %s, and the other two carry on.", third.id)
	d.out.line("   %s %d", killCommand, third.pid())
	d.out.line("   %s %s/v1/keys/goodbye", curlCommand, first.httpURL())
	d.out.line("\nThe peers' logs and data are in %s.", d.cluster.dir)
	d.out.line("Fetches appear below. Ctrl-C stops the peers and removes their files.")
}

// invocation returns how to run executable from a shell in any directory.
func invocation(executable string) string {
	const name = "leasecache"
	if path, err := exec.LookPath(name); err == nil && sameFile(path, executable) {
		return name
	}
	return shellWord(executable)
}

func sameFile(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(infoA, infoB)
}
