package source

import (
	"errors"
	"fmt"
	"strings"
)

// shellOperators would be acted on by a shell. Passing them to the program as
// text is never what their writer meant.
const shellOperators = "|&;<>()$`"

// splitWords splits a template at white space, with the quoting rules of a POSIX
// shell and none of its expansions.
func splitWords(template string) ([]string, error) {
	if strings.Contains(template, "\x00") {
		return nil, errors.New("it holds a NUL byte, which no argument can; remove it")
	}
	var (
		words  []string
		word   []byte
		inWord bool // true with an empty word after ''
		open   byte // the quote that is open, or 0
	)
	for i := 0; i < len(template); i++ {
		switch c := template[i]; {
		case open != 0 && c == open:
			open = 0
		case c == '\\' && open != '\'':
			if i++; i == len(template) {
				return nil, errors.New(`it ends in a backslash; write \\ for a literal one`)
			}
			if template[i] == '\n' {
				continue
			}
			if open == '"' && strings.IndexByte("\"\\$`", template[i]) < 0 {
				word = append(word, '\\')
			}
			word, inWord = append(word, template[i]), true
		case open != 0:
			word = append(word, c)
		case c == '\'' || c == '"':
			open, inWord = c, true
		case c == ' ' || c == '\t' || c == '\n' || c == '\r':
			if inWord {
				words = append(words, string(word))
			}
			word, inWord = word[:0], false
		case strings.IndexByte(shellOperators, c) >= 0:
			return nil, fmt.Errorf("it has an unquoted %q, but no shell is run; quote it to pass it on as text, or move the shell code into a script", c)
		default:
			word, inWord = append(word, c), true
		}
	}
	if open != 0 {
		return nil, fmt.Errorf("a %c quote is left open; close it", open)
	}
	if inWord {
		words = append(words, string(word))
	}
	return words, nil
}

// expandArgs puts key into the argument templates, or refuses a key that the
// program would not receive as data.
func expandArgs(templates []string, key string) ([]string, error) {
	if strings.Contains(key, "\x00") {
		return nil, errors.New("the key holds a NUL byte, which no argument can; encode such keys")
	}
	args := make([]string, len(templates))
	optionsEnded := false
	for i, template := range templates {
		args[i] = strings.ReplaceAll(template, placeholder, key)
		if !optionsEnded && strings.HasPrefix(args[i], "-") && !strings.HasPrefix(template, "-") {
			return nil, errors.New(`the key would make an argument begin with "-" and pass for an option; to allow such keys, put a -- word before {key} in the command template`)
		}
		optionsEnded = optionsEnded || template == "--"
	}
	return args, nil
}
