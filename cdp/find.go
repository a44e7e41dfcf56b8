package cdp

import (
	"errors"
	"fmt"
	"os/exec"
)

// ErrNoChrome reports that no browser was found, and says how to get one.
var ErrNoChrome = errors.New("no Chrome found: install one " +
	"(Debian: apt-get install chromium-headless-shell; Fedora: dnf install chromium-headless; " +
	"Alpine: apk add chromium; macOS: brew install --cask google-chrome), or set chrome.path")

// candidates puts the headless shells first: they render much sooner.
var candidates = []string{
	"chromium-headless-shell", "chrome-headless-shell", "headless-shell", "headless_shell",
	"/usr/lib64/chromium-browser/headless_shell", "/headless-shell/headless-shell",
	"chromium", "chromium-browser", "google-chrome-stable", "google-chrome", "chrome",
	"/opt/google/chrome/chrome", "/snap/bin/chromium",
	"/Applications/Chromium.app/Contents/MacOS/Chromium",
	"/Applications/Google Chrome.app/Contents/MacOS/Google Chrome",
}

// Find returns the browser at path or, if path is empty, the best one installed.
func Find(path string) (string, error) {
	if path != "" {
		found, err := exec.LookPath(path)
		if err != nil {
			return "", fmt.Errorf("chrome.path: %w; %w", err, ErrNoChrome)
		}
		return found, nil
	}
	for _, name := range candidates {
		if found, err := exec.LookPath(name); err == nil {
			return found, nil
		}
	}
	return "", ErrNoChrome
}
