package sim_test

import (
	"fmt"
	"log"

	"github.com/leasecache/leasecache/sim"
)

func ExampleRunScript() {
	result, err := sim.RunScript("takeover", `
		source takes 5s
		get a key
		wait 1s
		get b key
		crash a
		wait 2500ms
		expect sourcer key c`)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(result.Violation.Message)
	// Output: takeover:8: expected sourcer key c, but found: b
}
