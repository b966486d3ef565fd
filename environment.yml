# conda env create --file environment.yml, in this folder. A test keeps it in step with pyproject.toml.
name: qpmf
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - numpy>=2.0
  - scipy>=1.15
  - qdldl-python>=0.1.7.post1
  - pandas>=2.2.2
  - matplotlib>=3.9
  - sympy>=1.13
  - mpmath>=1.3
  - papermill>=2.6
  - ipykernel>=6.29
  - ipywidgets>=8.1
  - pydantic>=2.7
  - jinja2>=3.1.2
  - pylatexenc>=2.10
  - xopen>=2.0.2
  - loky>=3.5
  - cloudpickle>=3
  - filelock>=3.13
  - psutil>=5.9
  - threadpoolctl>=3.5
  - tqdm>=4.66
  - jupyterlab>=4.2
  - scikit-learn>=1.5
  - pytest>=8
  - pytest-xdist>=3.5
  - nbval>=0.11
  - hypothesis>=6.100
  - highspy>=1.13
  - ruff>=0.8
  - mypy>=1.13
  - pip
  - pip:
      - --editable .[cvxpy,benchmark]
