package hidl

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"io/fs"
	"slices"
	"strings"

	"github.com/halinit/halinit/internal/text/diag"
	"github.com/halinit/halinit/internal/text/fqname"
	"github.com/halinit/halinit/internal/text/textfile"
)

const recordFile = "current.txt"

// frozenRecord is a root's current.txt: the hashes that each released file may have.
type frozenRecord struct {
	hashes   map[fqname.Name][]frozenHash
	problems diag.List
}

type frozenHash struct {
	hash [sha256.Size]byte
	pos  diag.Position
}

func (l *Loader) record(root Root) frozenRecord {
	key := root.Prefix + ":" + root.Dir
	record, done := l.records[key]
	if done {
		return record
	}
	path := root.display(recordFile)
	_, text, err := root.read(recordFile)
	record = parseRecord(path, text)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		record.problems.Errorf(diag.Position{File: path}, "bad-record", "%v", err)
	}
	l.records[key], l.sources[path] = record, text
	return record
}

func parseRecord(path, text string) frozenRecord {
	record := frozenRecord{hashes: map[fqname.Name][]frozenHash{}}
	for i, line := range strings.Split(text, "\n") {
		line, _, _ = strings.Cut(line, "#")
		fields := strings.Fields(line)
		if len(fields) == 0 {
			continue
		}
		pos := diag.Position{File: path, Line: i + 1, Column: 1}
		hash, hashErr := hex.DecodeString(fields[0])
		name, nameErr := fqname.ParseInterface(fields[len(fields)-1])
		if oddity, odd := textfile.FindOddity(line); odd {
			record.problems.Errorf(pos, "odd-character", "found %s", oddity)
		} else if len(fields) != 2 || hashErr != nil || len(hash) != sha256.Size || nameErr != nil {
			record.problems.Errorf(pos, "bad-record", `expected a SHA-256 and a name, as "halgen -L hash" prints them`)
		} else {
			record.hashes[name] = append(record.hashes[name], frozenHash{[sha256.Size]byte(hash), pos})
		}
	}
	return record
}

// CheckFrozen checks that the files which current.txt lists have not changed,
// and that they import only packages that cannot change either.
func (l *Loader) CheckFrozen(pkg *Package) bool {
	before := l.Diagnostics.Count(diag.Error)
	sound := true
	for _, file := range pkg.Files {
		if l.checkHash(file); !file.Frozen {
			continue
		}
		for _, imp := range file.imports {
			if other := imp.file.Name.PackageName(); other != pkg.Name && imp.file.Name != baseName {
				sound = l.checkFrozenImport(file, other) && sound
			}
		}
	}
	return sound && l.Diagnostics.Count(diag.Error) == before
}

func (l *Loader) checkFrozenImport(importer *File, pkg fqname.Name) bool {
	pos := diag.Position{File: importer.Path}
	files := l.packageFiles(pkg, pos)
	for _, file := range files {
		if l.checkHash(file); !file.Frozen {
			l.Diagnostics.Errorf(pos, "frozen", `%s is frozen, but imports %s, which is not; add the output of "halgen -L hash %[2]s" to its root's %s`,
				importer.Name, pkg, recordFile)
		}
	}
	return files != nil
}

func (l *Loader) checkHash(file *File) {
	root, _ := l.root(file.Name) // The file was loaded from it.
	record := l.record(root)
	l.Diagnostics = append(l.Diagnostics, record.problems...)
	recorded := record.hashes[file.Name]
	if len(recorded) == 0 || slices.ContainsFunc(recorded, func(r frozenHash) bool { return r.hash == file.Hash }) {
		return
	}
	const advice = "Undo the change and make it in a new version of the package or, if it leaves the ABI as it is, add this line there"
	cause := "has changed"
	if clean := sha256.Sum256([]byte(l.sources[file.Path])); slices.ContainsFunc(recorded, func(r frozenHash) bool { return r.hash == clean }) {
		cause = "was saved with other line ends or another encoding"
	}
	l.Diagnostics.Errorf(diag.Position{File: file.Path, Line: 1, Column: 1}, "frozen", "%s %s since %s froze it. %s: %x %[1]s",
		file.Name, cause, recorded[len(recorded)-1].pos.FileLine(), advice, file.Hash)
}
