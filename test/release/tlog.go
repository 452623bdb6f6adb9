// Checks proofs and heads with Go's note and tlog packages, and with none of this project's code.
// It reads {keys, needed, cases} as JSON, and prints "ok" or a refusal for each case.
package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"os"
	"strconv"
	"strings"

	"golang.org/x/mod/sumdb/note"
	"golang.org/x/mod/sumdb/tlog"
)

type testCase struct{ Kind, Text, Value, Earlier string }

type checker struct {
	members note.Verifiers
	needed  int
}

func (c checker) open(text string) (string, error) {
	opened, err := note.Open([]byte(text), c.members)
	if err != nil {
		return "", err
	}
	if len(opened.Sigs) < c.needed {
		return "", errors.New("too few signatures")
	}
	return opened.Text, nil
}

func (c checker) head(text string) (tree tlog.Tree, err error) {
	body, err := c.open(text)
	if err != nil {
		return tree, err
	}
	lines := strings.Split(body, "\n")
	if tree.N, err = strconv.ParseInt(lines[1], 10, 64); err != nil {
		return tree, err
	}
	tree.Hash, err = tlog.ParseHash(lines[2])
	return tree, err
}

// A label and a number, a hash on each further line, an empty line, and a head.
func (c checker) path(text, label string) (number int64, hashes []tlog.Hash, tree tlog.Tree, err error) {
	if !strings.HasPrefix(text, label) {
		return 0, nil, tree, errors.New("wrong start")
	}
	top, head, _ := strings.Cut(text[len(label):], "\n\n")
	lines := strings.Split(top, "\n")
	if number, err = strconv.ParseInt(lines[0], 10, 64); err != nil {
		return
	}
	hashes = make([]tlog.Hash, len(lines)-1)
	for at := range hashes {
		if hashes[at], err = tlog.ParseHash(lines[at+1]); err != nil {
			return
		}
	}
	tree, err = c.head(head)
	return
}

func (c checker) check(given testCase) error {
	switch given.Kind {
	case "entry":
		index, hashes, tree, err := c.path(given.Text, "c2sp.org/tlog-proof@v1\nindex ")
		if err != nil {
			return err
		}
		return tlog.CheckRecord(hashes, tree.N, tree.Hash, index, tlog.RecordHash([]byte(given.Value)))
	case "extension":
		earlier, err := c.head(given.Earlier)
		if err != nil {
			return err
		}
		old, hashes, tree, err := c.path(given.Text, "old ")
		if err != nil {
			return err
		}
		if old != earlier.N {
			return errors.New("for another earlier head")
		}
		return tlog.CheckTree(hashes, tree.N, tree.Hash, earlier.N, earlier.Hash)
	case "head":
		_, err := c.head(given.Text)
		return err
	default:
		_, err := c.open(given.Text)
		return err
	}
}

func main() {
	var input struct {
		Keys   []string
		Needed int
		Cases  []testCase
	}
	if err := json.NewDecoder(os.Stdin).Decode(&input); err != nil {
		log.Fatal(err)
	}
	var members []note.Verifier
	for _, key := range input.Keys {
		verifier, err := note.NewVerifier(key)
		if err != nil {
			log.Fatal(err)
		}
		members = append(members, verifier)
	}
	c := checker{note.VerifierList(members...), input.Needed}
	for _, given := range input.Cases {
		if err := c.check(given); err != nil {
			fmt.Println("refused:", err)
		} else {
			fmt.Println("ok")
		}
	}
}
